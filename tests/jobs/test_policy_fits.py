"""A fit runs in a child process, a bounded number at a time, and leaves no record behind."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.support.api import Api, ok, refused
from tests.support.applicants import applicants, as_records, ask, decide, fitted
from tests.support.processes import Server, eventually


def slow_request():
    survey = as_records(applicants(30_000, 1, [1 / 16] * 16).drop(columns="repaid"))
    body = {"score": "score", "select_shares": [n / 10 for n in range(1, 10)]}
    content = json.dumps(body | {"survey": {"group": "group", "records": survey}}).encode()
    head = "POST /v1/policies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


def test_fits_are_bounded_and_stop_when_their_clients_leave(tmp_path):
    with Server(tmp_path, max_policy_fits=2) as server:
        job_solver = eventually(server.solvers)

        def fitting():
            return [child for child in server.solvers() if child not in job_solver]

        request = slow_request()
        with ExitStack() as clients:
            for _ in range(3):
                client = clients.enter_context(socket.create_connection(("127.0.0.1", server.port)))
                client.sendall(request)
            eventually(
                lambda: fitting() and min(sum(child.cpu_times()[:2]) for child in fitting()) > 2.5
            )
            assert len(fitting()) == 2
            assert server.api.get("/readyz").is_success
        eventually(lambda: not fitting(), seconds=5)
        assert ok(server.api.get("/v1/policies"))["items"] == []
        assert fitted(server.api, applicants(300, 2))


def test_a_fitter_stopped_by_sigterm_is_not_blamed_on_memory(tmp_path):
    with Server(tmp_path) as server, ThreadPoolExecutor(1) as thread:
        job_solver = eventually(server.solvers)
        people = applicants(10_000, 1, [1 / 16] * 16)
        reply = thread.submit(ask, server.api, people, cut_offs=[0.2, 0.4, 0.6, 0.8])
        (fitter,) = eventually(lambda: set(server.solvers()) - set(job_solver))
        fitter.terminate()
        refused(reply.result(), 503, "SIGTERM")
        assert "memory" not in reply.result().text


def test_a_fit_has_a_time_limit(tmp_path):
    with Server(tmp_path, job_timeout_seconds=0.3) as server:
        people = applicants(10_000, 1, [1 / 16] * 16)
        refused(ask(server.api, people, cut_offs=[0.2, 0.4, 0.6, 0.8]), 422, "JOB_TIMEOUT_SECONDS")


def test_nobodys_own_value_is_stored_or_logged(tmp_path):
    people = applicants(600, 3).assign(id=range(987_650_000, 987_650_600))
    people["savings"] += 0.0017
    people.loc[:3, "job"] = "lighthouse keeper"
    with Server(tmp_path, api_keys="full", project_keys="lesser", log_level="debug") as server:
        server.api.headers["Authorization"] = "Bearer full"
        policy = fitted(server.api, people, features=None, cut_offs=None, select_shares=[0.1, 0.5])
        refused(ask(server.api, people.assign(score="lighthouse keeper")), 422)
        with Api(base_url=server.url, headers={"Authorization": "Bearer lesser"}) as lesser:
            ok(decide(lesser, policy, as_records(people)))
            assert lesser.post(
                f"/v1/policies/{policy['id']}/decide/file", content=people.to_csv()
            ).is_success
            refused(ask(lesser, people), 403)
    kept = server.log.encode() + b"".join(path.read_bytes() for path in server.data_dir.iterdir())
    assert b'"knots"' in kept
    personal = ["lighthouse", "98765", *map("{:.4f}".format, people["savings"])]
    assert not [
        value
        for value in personal + [str(score)[:11] for score in people["score"]]
        if value.encode() in kept
    ]
