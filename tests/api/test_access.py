import json
import socket

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from evenhand.client import Client
from tests.support.api import DOCUMENT, Api, ok, refused
from tests.support.processes import Server, eventually, fork_evenhand, free_port
from tests.support.samples import scores


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = {
        "api_keys": "old-secret, new-secret",
        "project_keys": "app-secret",
        "apply_keys": "apply-secret",
    }
    with Server(tmp_path_factory.mktemp("keyed"), "--workers", 2, **keys) as server:
        server.api.headers["Authorization"] = "Bearer new-secret"
        yield server


def operations():
    for path, methods in DOCUMENT["paths"].items():
        if path.startswith("/v1/"):
            for method in methods:
                yield method, path.replace("{", "").replace("}", "")


@pytest.mark.parametrize(
    "offered", ["", "Bearer", "Bearer new-secre", "Basic new-secret", "Bearer é"]
)
def test_every_route_needs_a_key(keyed, offered):
    for method, path in operations():
        reply = keyed.api.request(method, path, headers={"Authorization": offered.encode()})
        refused(reply, 401)
        assert reply.headers["www-authenticate"] == "Bearer"


def test_a_project_key_only_reads_and_projects(keyed):
    repair = keyed.api.map(scores())
    with Api(base_url=keyed.url, headers={"Authorization": "bearer app-secret"}) as app:
        assert app.project(repair, [{"score": 1}])[0]["status"] == "ok"
        for method, path in operations():
            allowed = method == "get" or "/project" in path or "/decide" in path
            assert (app.request(method, path).status_code != 403) == allowed, path


def test_an_apply_key_only_applies_and_reads_descriptions(keyed):
    repair = keyed.api.map(scores())
    with Client(keyed.url, api_key="apply-secret") as client:
        assert client.project(repair["id"], pd.DataFrame({"score": [1]}))["_status"][0] == "ok"
    with Api(base_url=keyed.url, headers={"Authorization": "Bearer apply-secret"}) as app:
        assert ok(app.get(f"/v1/maps/{repair['id']}")) == repair
        allowed = {pair for pair in operations() if app.request(*pair).status_code != 403}
    assert allowed == {
        ("get", "/v1/maps/map_id"),
        ("post", "/v1/maps/map_id/project"),
        ("post", "/v1/maps/map_id/project/file"),
        ("get", "/v1/policies/policy_id"),
        ("post", "/v1/policies/policy_id/decide"),
        ("post", "/v1/policies/policy_id/decide/file"),
    }


def test_the_key_is_checked_before_the_body_is_read(keyed):
    with socket.create_connection(("127.0.0.1", keyed.port), timeout=10) as connection:
        connection.sendall(
            b"POST /v1/maps HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: 1000\r\nExpect: 100-continue\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_probes_and_docs_need_no_key(keyed):
    with Api(base_url=keyed.url) as anyone:
        for path in ("/healthz", "/readyz", "/metrics", "/docs", "/openapi.json"):
            assert anyone.get(path).status_code == 200


def test_metrics_add_up_over_processes(keyed):
    def total(name, **labels):
        text = keyed.api.get("/metrics", headers={"Connection": "close"}).text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    repair = keyed.api.map(scores())
    route = {"route": "/v1/maps/{map_id}/project", "status": "200"}
    before = total("evenhand_http_requests_total", **route)
    for _ in range(60):
        body, headers = {"records": [{"score": 1}, {"score": 99}]}, {"Connection": "close"}
        ok(keyed.api.post(f"/v1/maps/{repair['id']}/project", json=body, headers=headers))
    eventually(lambda: total("evenhand_http_requests_total", **route) == before + 60, 5)
    assert {total("evenhand_projected_records_total", status="nearest") for _ in range(10)} == {60}
    assert total("evenhand_resources", kind="map") == 1
    assert total("evenhand_jobs", state="succeeded") >= 1


def test_logs_are_json_with_request_ids_and_none_of_the_users_text(keyed):
    reply = keyed.api.get("/v1/maps/telltale?telltale=1", headers={"X-Request-ID": "trace-1"})
    assert reply.headers["x-request-id"] == "trace-1"
    odd = keyed.api.get("/healthz", headers={"X-Request-ID": 'tell"tale'}).headers["x-request-id"]
    eventually(lambda: odd in keyed.log and "trace-1" in keyed.log)
    lines = [json.loads(line) for line in keyed.log.splitlines()]
    (line,) = [line for line in lines if line.get("request_id") == "trace-1"]
    assert (line["route"], line["status"]) == ("/v1/maps/{map_id}", 422)
    assert "tale" not in keyed.log
    assert "secret" not in keyed.log


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({"Host": "localhost:1234"}, True),
        ({"Host": "[::1]:1234"}, True),
        ({"Host": "localhost:1234", "Origin": "http://localhost:1234"}, True),
        ({"Host": "rebound.example"}, False),
        ({"Host": "localhost.rebound.example"}, False),
        ({"Origin": "https://page.example"}, False),
        ({"Origin": "http://127.0.0.1:1"}, False),
        ({"Origin": "null"}, False),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}, False),
    ],
)
def test_without_keys_a_foreign_page_cannot_drive_it(api, headers, allowed):
    reply = api.post("/v1/populations", json=scores(), headers=headers)
    assert reply.status_code == (201 if allowed else 403)


def test_without_keys_it_will_not_listen_beyond_loopback(tmp_path):
    ended = fork_evenhand("serve", "--host", "0.0.0.0", "--port", free_port(), cwd=tmp_path)
    assert ended.returncode == 1
    assert "--allow-unauthenticated" in ended.stderr
    assert "EVENHAND_API_KEYS" in fork_evenhand("serve", cwd=tmp_path, api_keys=" , ").stderr
