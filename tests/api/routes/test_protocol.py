import json
import re

import pytest

from tests.support.api import DOCUMENT, WAIT, ok, refused
from tests.support.samples import scores

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (b"", 400, ["not JSON"]),
        (b'{"tables": [', 400, ["line 1"]),
        (b'{"name": "\xff"}', 400, ["UTF-8"]),
        (b'{"name": "\\ud800"}', 400, ["not JSON"]),
        (b"[]", 422, ["object"]),
        (b"null", 422, ["object"]),
        (b"[" * 100_000, 422, ["EVENHAND_MAX_NESTING"]),
        (json.dumps(scores(b=[1, float("nan"), 2, 3])).encode(), 422, ["counts/B/1", "finite"]),
        (json.dumps(scores(b=[1, 10**400, 2, 3])).encode(), 422, ["counts/B/1"]),
    ],
    ids=range(9),
)
def test_a_bad_body_is_a_problem(api, content, status, words):
    refused(api.post("/v1/populations", content=content, headers=JSON), status, *words)


def test_brackets_inside_text_are_not_nesting(api):
    name = '\\"' + "[{" * 60 + "\\"
    assert api.population(scores(name=name))["name"] == name


def test_wrong_routes_methods_types_and_options_are_problems(api):
    refused(api.get("/v1/nothing"), 404, "/docs")
    refused(api.put("/v1/populations"), 405)
    refused(api.post("/v1/populations", content=json.dumps(scores())), 415, "application/json")
    refused(api.get("/v1/maps", params={"limt": 1}), 422, "'limt'", "'limit'")
    refused(api.get("/v1/maps", params={"limit": 0}), 422, "'limit'")


def test_nan_in_a_record_is_missing_and_never_comes_back(api):
    path = f"/v1/maps/{api.map(scores())['id']}/project"
    reply = api.post(path, content=b'{"records": [{"score": NaN, "x": Infinity}]}', headers=JSON)
    assert ok(reply)["rows"][0]["status"] == "missing"
    assert not re.search("NaN|Infinity", reply.text)


def test_the_committed_openapi_document_is_the_apps(api):
    assert ok(api.get("/openapi.json")) == DOCUMENT, "run scripts/openapi"


def test_every_operation_is_described_and_every_example_runs(api):
    def example(operation):
        examples = operation["requestBody"]["content"]["application/json"]["examples"]
        return json.dumps(examples["example"]["value"])

    first = example(DOCUMENT["paths"]["/v1/populations"]["post"])
    population = api.population(json.loads(first))
    names = {"POPULATION_ID": population["id"], "MAP_ID": api.map(population)["id"]}
    policy = api.made(
        "/v1/policies", json.loads(example(DOCUMENT["paths"]["/v1/policies"]["post"]))
    )
    ids = {"map_id": names["MAP_ID"], "policy_id": policy["id"], "name": "example"}
    ran = 0
    for path, operations in DOCUMENT["paths"].items():
        for method, operation in operations.items():
            assert operation["description"]
            content = operation.get("requestBody", {}).get("content", {})
            if list(content) == ["application/json"] and not path.endswith("/import"):
                body = re.sub("[A-Z]+_ID", lambda name: names[name[0]], example(operation))
                url = path.format(**ids)
                if path.endswith("/rollback"):
                    other = api.map(population, parity={"kind": "theta", "value": 0.01})
                    ok(api.put("/v1/aliases/example", json={"map_id": other["id"]}))
                reply = api.request(method, url, content=body, headers=JSON | WAIT)
                assert reply.is_success, reply.text
                assert reply.json().get("state", "succeeded") == "succeeded"
                ran += 1
            elif "text/csv" in content:
                query = {"population_id": population["id"]} if "batches" in path else {}
                query |= {"group": "sex", "prediction": "hired"} if "audits" in path else {}
                url, text = path.format(**ids), content["text/csv"]["example"]
                assert api.post(url, params=query, content=text).is_success
                ran += 1
    assert ran >= 8


def test_the_docs_page_needs_no_other_host(api):
    page = api.get("/docs").text
    assert "://" not in page
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) == 3
    assert all(api.get(f"/{asset}").is_success for asset in assets)


def test_nothing_that_is_given_twice_is_dropped(api):
    repair = api.map(scores())
    refused(
        api.post(f"/v1/maps/{repair['id']}/project/file?key=a&key=b", content="a,b,score\n1,2,3"),
        422,
        "key",
        "twice",
    )
    refused(api.get("/v1/maps?limit=1&limit=2"), 422, "limit", "twice")
    for body in (
        '{"records": [{"score": 1}], "seed": 1, "seed": 2}',
        '{"records": [{"score": 1, "score": 4}]}',
    ):
        reply = api.post(
            f"/v1/maps/{repair['id']}/project",
            content=body,
            headers={"Content-Type": "application/json"},
        )
        refused(reply, 422, "twice")
