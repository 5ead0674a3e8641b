from concurrent.futures import ThreadPoolExecutor

from tests.support.api import ok, refused
from tests.support.processes import eventually
from tests.support.samples import grid, scores, slow


def test_an_unfinished_job_says_where_to_look(api):
    reply = api.ask(api.population(grid(5, seed=10)))
    job = ok(reply, 202)
    assert reply.headers["location"] == f"/v1/jobs/{job['id']}"
    assert int(reply.headers["retry-after"]) >= 1
    assert (job["state"], job["result"]) == ("queued", None)
    ended = api.ended(job)
    assert ended["progress"]["iteration"] > 0
    assert ok(api.get("/v1/jobs", params={"limit": 1, "state": "succeeded"}))["items"] == [ended]


def test_a_running_job_shows_progress_holds_its_inputs_and_can_be_cancelled(api):
    job = slow(api, seed=11)
    population = ok(api.get("/v1/populations", params={"limit": 1}))["items"][0]
    eventually(lambda: api.now(job)["progress"]["iteration"] > 0)
    refused(api.delete(f"/v1/populations/{population['id']}"), 409, job["id"])

    assert ok(api.post(f"/v1/jobs/{job['id']}/cancel"))["state"] == "cancelled"
    assert api.delete(f"/v1/populations/{population['id']}").status_code == 204
    assert api.map(grid(3, seed=12))["report"]["after"]["tv"] < 1e-8
    assert (api.now(job)["state"], api.now(job)["result"]) == ("cancelled", None)


def test_cancelling_an_ended_job_changes_nothing(api):
    job = api.job(api.population(scores()))
    assert ok(api.post(f"/v1/jobs/{job['id']}/cancel")) | {"warnings": job["warnings"]} == job
    refused(api.post("/v1/jobs/job_none/cancel"), 404, "job_none")


def test_equal_requests_sent_together_are_solved_once(api):
    population = api.population(grid(14, seed=13))
    with ThreadPoolExecutor(8) as pool:
        jobs = list(pool.map(lambda _: api.job(population), range(8)))
    assert len({job["result"]["id"] for job in jobs}) == 1
    assert sorted(job["cached"] for job in jobs) == [False] + 7 * [True]


def test_cancelling_one_of_two_equal_jobs_leaves_the_other(api):
    population = api.population(grid(20, seed=14))
    first, second = api.ask(population).json(), api.ask(population).json()
    ok(api.post(f"/v1/jobs/{first['id']}/cancel"))
    assert api.ended(second)["state"] == "succeeded"
