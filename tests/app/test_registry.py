"""Loading a map delays only those who need that very map."""

import sqlite3
import threading
from contextlib import closing

import pytest

from evenhand.app import aliases, drift, registry
from evenhand.app.service import Service
from evenhand.settings import Settings
from tests.support.api import ok
from tests.support.processes import eventually
from tests.support.samples import grid

ALWAYS = aliases.Preconditions()


@pytest.fixture
def service(embedded):
    """A second process on the running server's database."""
    settings = Settings(data_dir=embedded.data_dir, database_url=None, redis_url=None)
    with closing(Service(settings)) as service:
        yield service


def test_an_alias_keeps_serving_while_its_next_map_loads(api, service, monkeypatch):
    old, other, large = (api.map(grid(side, seed=70))["id"] for side in (3, 4, 12))
    loading, may_finish, unpack = threading.Event(), threading.Event(), registry.unpack

    def held_up(kind, content):
        if len(content) > 20_000:
            loading.set()
            assert may_finish.wait(30)
        return unpack(kind, content)

    monkeypatch.setattr(registry, "unpack", held_up)
    aliases.point(service, "moving", "map", old, None, ALWAYS)
    ok(api.put("/v1/aliases/moving", json={"map_id": large}))
    service.registry.refresh()
    assert loading.wait(30)
    assert service.registry.peek("map", "@moving").id == old
    assert service.registry.get("map", other).id == other

    may_finish.set()

    def followed():
        service.registry.refresh()
        return service.registry.peek("map", "@moving").id == large

    eventually(followed)
    aliases.point(service, "moving", "map", api.map(grid(5, seed=70))["id"], None, ALWAYS)
    assert service.registry.peek("map", "@moving").id not in (old, large)
    aliases.delete(service, "moving", ALWAYS)


def test_drift_reads_no_weights(api, embedded, service):
    export = ok(api.get(f"/v1/maps/{api.map(grid(12, seed=71), epsilon=1)['id']}/export"))
    repair = api.made("/v1/maps/import", export)["id"]
    with (
        closing(sqlite3.connect(embedded.data_dir / "evenhand.db", timeout=30)) as database,
        database,
    ):
        halve = (
            "UPDATE resources SET content = substr(content, 1, length(content) / 2) WHERE id = ?"
        )
        database.execute(halve, [repair])
    service.traffic.count(repair, [(0, 40)])
    assert drift.live_drift(service, "map")[repair]["records"] == 40
    assert f'evenhand_map_drift_records{{map_id="{repair}"}} 40' in api.get("/metrics").text
    assert api.delete(f"/v1/maps/{repair}").status_code == 204
