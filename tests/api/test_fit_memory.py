"""A fit takes its memory from the budget. benchmarks/large/fits.py measures what it really uses."""

import json
import socket
from contextlib import contextmanager

import pytest

from evenhand.app.fit_memory import FitMemory
from evenhand.core.errors import LimitError
from evenhand.fitting.policies.sizes import FitSize
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.settings import Settings
from tests.support.api import ok, refused
from tests.support.applicants import FEATURES, applicants, as_records, ask
from tests.support.processes import Server, eventually

MEGABYTE = 1 << 20
SETTING = "EVENHAND_BODY_MEMORY_BYTES"
JSON = {"Content-Type": "application/json"}
NINE_CUT_OFFS = [n / 10 for n in range(1, 10)]
SURVEY = applicants(500, 1)
# With one cut-off they need about 26 MB, which is over half of the budget.
RECORDS = applicants(50_000, 2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit-memory")
    settings = {"body_memory_bytes": 40 * MEGABYTE, "max_wait_seconds": 0.5}
    with Server(folder, **settings) as running:
        yield running


def upload(api, records, **options):
    query = {"score": "score", "group": "group", "features": FEATURES, "cut_offs": 0.5} | options
    files = {"survey": SURVEY.to_parquet(), "records": records.to_parquet()}
    return api.post("/v1/policies/upload", params=query, files=files)


@contextmanager
def half_of_the_budget_held(server):
    """By a body of 2 MiB that never ends."""
    head = "POST /v1/policies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    start = f"{head}Content-Length: {2 * MEGABYTE}\r\n\r\n".encode() + b" " * (3 * MEGABYTE // 2)
    probe = b" " * 3 * MEGABYTE
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(start)
        eventually(
            lambda: server.api.post("/v1/policies", content=probe, headers=JSON).status_code == 429
        )
        yield


def test_a_fit_that_cannot_fit_is_refused_before_its_values_are_read(server):
    unreadable = RECORDS.head(25_000).assign(score="none")
    for send in (upload, lambda api, records, **options: ask(api, SURVEY, records, **options)):
        reply = send(server.api, unreadable, cut_offs=NINE_CUT_OFFS)
        refused(reply, 422, "25,500 people and 3 features", "sample", SETTING)


def test_many_groups_count_once_they_are_known(server):
    survey = applicants(2000, 3, [1 / 16] * 16)
    refused(ask(server.api, survey, RECORDS.head(20_000)), 422, SETTING)


def test_rows_that_where_leaves_out_do_not_count(server):
    records = RECORDS.assign(is_recent=RECORDS.index < 500)
    cut_offs = [0.2, 0.4, 0.6, 0.8]
    refused(upload(server.api, records, cut_offs=cut_offs), 422, SETTING)
    ok(upload(server.api, records, cut_offs=cut_offs, where="is_recent:true"), 201)


def test_a_fit_waits_for_memory_that_others_hold(server):
    with half_of_the_budget_held(server):
        refused(upload(server.api, RECORDS), 429, SETTING)
    ok(upload(server.api, RECORDS), 201)


def test_a_chunked_body_holds_memory_only_for_what_it_has_sent(server):
    survey = {"group": "group", "records": as_records(SURVEY)}
    body = json.dumps({"score": "score", "cut_offs": [0.5], "survey": survey}).encode()
    with half_of_the_budget_held(server):
        chunks = iter([body, b" " * MEGABYTE])
        ok(server.api.post("/v1/policies", content=chunks, headers=JSON), 201)


def test_by_default_only_the_machine_bounds_a_fit():
    spec = PolicySpec(score="score", cut_offs=[0.5])
    settings = Settings()
    large = FitSize(spec, surveyed=5000, recorded=1_000_000, features=64, groups=4)
    assert large.fitting_bytes > settings.body_memory_bytes
    FitMemory(settings).prepare_to_read(large)
    with pytest.raises(LimitError, match="machine or container"):
        FitMemory(settings).prepare_to_read(FitSize(spec, 0, recorded=10**12, features=64))
