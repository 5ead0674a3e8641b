import io
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import pytest

import evenhand
from tests.support.api import codes, ok, refused
from tests.support.applicants import applicants, decided, fitted
from tests.support.samples import scores

_NEW_COUNTS = itertools.count(1000)


def new_map(api):
    return api.map(scores([1, next(_NEW_COUNTS)], [5, 2]))["id"]


def move(api, name, map_id, **fields):
    return api.put(f"/v1/aliases/{name}", json={"map_id": map_id, **fields})


def entries(api, **query):
    """Oldest first, read in several pages."""
    found = []
    cursor = ""
    while cursor is not None:
        page = ok(api.get("/v1/history", params=query | {"cursor": cursor, "limit": 3}))
        found += page["items"]
        cursor = page["next_cursor"]
    return found[::-1]


def at(api, name, moment):
    return api.get(f"/v1/aliases/{name}", params={"at": moment})


def now():
    """An instant that no change shares, since changes are dated to the millisecond."""
    time.sleep(0.002)
    moment = datetime.now(UTC)
    time.sleep(0.002)
    return moment.isoformat()


def test_a_policys_life_is_recorded_and_outlives_it(api):
    policy = fitted(api, applicants(600, 1))["id"]
    export = ok(api.get(f"/v1/policies/{policy}/export"))
    copy = api.made("/v1/policies/import", export)["id"]
    note = "=1+1 <b>für</b> 'review'\n"
    ok(api.put("/v1/aliases/lived", json={"policy_id": policy, "note": note}))
    ok(api.put("/v1/aliases/lived", json={"policy_id": copy}))
    assert api.delete(f"/v1/policies/{policy}").status_code == 204
    assert api.delete("/v1/aliases/lived").status_code == 204

    found = entries(api)[-6:]
    fields = ("action", "resource_id", "alias", "previous_id", "note")
    assert [tuple(entry[name] for name in fields) for entry in found] == [
        ("created", policy, None, None, None),
        ("imported", copy, None, policy, f"Exported as {policy}."),
        ("alias_moved", policy, "lived", None, note),
        ("alias_moved", copy, "lived", policy, None),
        ("deleted", policy, None, None, None),
        ("alias_deleted", copy, "lived", copy, None),
    ]
    assert {(entry["checksum"], entry["key"]) for entry in found} == {(export["checksum"], None)}
    assert (
        entries(api, alias="lived") == entries(api, alias="@lived") == [found[n] for n in (2, 3, 5)]
    )
    assert entries(api, resource_id=policy) == [found[n] for n in (0, 2, 4)]
    assert entries(api, resource_id=policy, alias="lived") == [found[2]]
    assert entries(api, alias="\0") == entries(api, resource_id="") == []
    refused(api.get("/v1/history?resource_id=@lived"), 422, "`alias`")


def test_the_stamp_of_another_services_export_finds_its_import(api, embedded, production):
    elsewhere = production.api if api is embedded.api else embedded.api
    policy = fitted(elsewhere, applicants(600, 5))["id"]
    export = ok(elsewhere.get(f"/v1/policies/{policy}/export"))
    copy = api.made("/v1/policies/import", export)["id"]
    ok(api.put("/v1/aliases/promoted", json={"policy_id": copy}))
    stamp = evenhand.load(ok(api.get("/v1/policies/@promoted/export"))).id
    found = [(entry["action"], entry["resource_id"]) for entry in entries(api, resource_id=stamp)]
    assert found == [("imported", copy), ("alias_moved", copy)]


def test_an_offset_of_whole_hours_is_read_even_if_its_plus_is_lost(api):
    map_id = new_map(api)
    ok(move(api, "offset", map_id))
    assert ok(api.get(f"/v1/aliases/offset?at={now().removesuffix(':00')}"))["map_id"] == map_id


def test_an_id_of_the_other_kind_is_not_said_to_be_deleted(api):
    refused(api.put("/v1/aliases/kind", json={"policy_id": new_map(api)}), 404, "id of a map")


def test_a_maps_checksum_is_that_of_its_export_and_of_no_other_map(api):
    map_id = new_map(api)
    export = ok(api.get(f"/v1/maps/{map_id}/export"))
    copy = api.made("/v1/maps/import", export)["id"]
    checksums = [
        entries(api, resource_id=id_)[0]["checksum"] for id_ in (map_id, copy, new_map(api))
    ]
    assert evenhand.load(export).checksum == checksums[0] == checksums[1] != checksums[2]


def test_what_is_refused_or_changes_nothing_leaves_no_entry(api):
    map_id = new_map(api)
    ok(move(api, "quiet", map_id))
    before = entries(api, resource_id=map_id)
    ok(move(api, "quiet", map_id, note="again"))
    refused(api.delete(f"/v1/maps/{map_id}"), 409)
    refused(api.delete("/v1/aliases/quiet", headers={"If-Match": "old"}), 412)
    refused(move(api, "other", map_id, note="a\0b"), 422, "note")
    refused(move(api, "other", map_id, note="x" * 1001), 422, "note")
    refused(api.post("/v1/aliases/quiet/rollback"), 409, "no previous")
    assert entries(api, resource_id=map_id) == before


def test_an_alias_is_shown_as_it_was(api):
    first, second = new_map(api), new_map(api)
    unborn = now()
    views = [(ok(move(api, "past", map_id)), now()) for map_id in (first, second, first)]
    api.delete("/v1/aliases/past")
    deleted = now()
    views.append((ok(move(api, "past", second)), now()))
    for view, moment in views:
        elsewhere = datetime.fromisoformat(moment).astimezone(timezone(timedelta(hours=5.5)))
        for written in (moment, view["updated_at"], elsewhere.isoformat()):
            assert ok(at(api, "past", written)) == view
        # A plus sign that nobody escaped.
        assert ok(api.get(f"/v1/aliases/past?at={elsewhere.isoformat()}")) == view
    refused(at(api, "past", unborn), 404, "made later")
    refused(at(api, "past", deleted), 404, "deleted")
    refused(at(api, "past", "2001-01-01"), 404, "The history starts at")
    refused(at(api, "never", deleted), 404, "no alias")
    later = ok(at(api, "past", "2999-01-01"))
    assert (later["map_id"], codes(later)) == (second, ["outside-history"])


@pytest.mark.parametrize("when", ["yesterday", "", "01/03/2026", "0001-01-01", "1766000000"])
def test_what_is_not_a_time_is_refused(api, when):
    refused(at(api, "any", when), 422, "2026-03-01T09:30:00Z")


def test_a_time_that_could_fall_on_either_side_of_a_move_is_refused(api):
    moved = ok(move(api, "vague", new_map(api)))["updated_at"]
    for vague in (moved[:10], moved.removesuffix("Z")):
        refused(at(api, "vague", vague), 422, moved, "zone")


def test_a_rollback_serves_the_previous_target_unless_that_was_deleted(api):
    old, new = new_map(api), new_map(api)
    ok(move(api, "undone", old))
    etag = ok(move(api, "undone", new))["etag"]
    path = "/v1/aliases/undone/rollback"
    back = ok(api.post(path, json={"note": "too strict"}, headers={"If-Match": etag}))
    assert (back["map_id"], back["previous_map_id"]) == (old, new)
    assert ok(api.projection({"id": "@undone"}, [{"score": 1}]))["map_id"] == old
    last = entries(api, alias="undone")[-1]
    assert (last["resource_id"], last["previous_id"], last["note"]) == (old, new, "too strict")
    refused(api.post(path, headers={"If-Match": etag}), 412)
    assert ok(api.post(path))["map_id"] == new
    api.delete(f"/v1/maps/{old}")
    refused(api.post(path), 409, old, "has been deleted")
    refused(api.post("/v1/aliases/undon/rollback"), 404, "'undone'")


def test_racing_changes_leave_an_unbroken_chain(api):
    maps = [new_map(api) for _ in range(3)]

    def change(turn):
        if turn % 11 == 10:
            return api.delete("/v1/aliases/chain")
        if turn % 4 == 3:
            return api.post("/v1/aliases/chain/rollback", json={"note": str(turn)})
        return move(api, "chain", maps[turn % 3], note=str(turn))

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(change, range(90)))
    assert {reply.status_code for reply in replies} <= {200, 204, 404, 409}
    found = entries(api, alias="chain")
    target = None
    for entry in found:
        assert entry["previous_id"] == target
        target = entry["resource_id"] if entry["action"] == "alias_moved" else None
    assert api.get("/v1/aliases/chain").json().get("map_id") == target
    assert [entry["at"] for entry in found] == sorted(entry["at"] for entry in found)
    actions = [entry["action"] for entry in found]
    versions = {reply.headers["etag"] for reply in replies if reply.status_code == 200}
    assert actions.count("alias_moved") == len(versions) > 20
    assert actions.count("alias_deleted") == sum(reply.status_code == 204 for reply in replies)


def test_a_stamp_names_what_the_alias_pointed_at(api):
    policy = fitted(api, applicants(600, 1))["id"]
    ok(api.put("/v1/aliases/stamping", json={"policy_id": policy}))
    people = applicants(50, 2)
    stamped = decided(api, {"id": "@stamping"}, people, stamp=True)
    assert set(stamped.pop("_policy_id")) == {policy}
    assert stamped.equals(decided(api, {"id": policy}, people))

    repair = {"id": new_map(api)}
    split = api.project_file(repair, b"score\n1\n2\n", mode="split", stamp=True)
    assert set(pd.read_csv(io.BytesIO(split.content))["_map_id"]) == {repair["id"]}
    again = b"score,_map_id\n1,map_0\n"
    refused(api.project_file(repair, again, stamp=True), 422, "_map_id")
    assert "stale-stamp" in api.project_file(repair, again).headers["evenhand-warnings"]
