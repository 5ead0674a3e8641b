from concurrent.futures import ThreadPoolExecutor

from tests.support.api import ok, refused
from tests.support.samples import scores


def put(api, name, repair, **headers):
    headers = {header.replace("_", "-"): value for header, value in headers.items()}
    return api.put(f"/v1/aliases/{name}", json={"map_id": repair["id"]}, headers=headers)


def test_a_map_is_swapped_and_rolled_back_behind_its_alias(api):
    old, new = api.map(scores([1, 5], [5, 2])), api.map(scores([1, 6], [5, 2]))

    def served():
        return ok(api.projection({"id": "@live"}, [{"score": 1}]))["map_id"]

    first = put(api, "live", old, if_none_match="*")
    assert served() == old["id"]
    assert ok(api.get("/v1/maps/@live")) == old
    moved = ok(put(api, "live", new, if_match=first.headers["etag"]))
    assert (served(), moved["previous_map_id"]) == (new["id"], old["id"])
    ok(put(api, "live", old, if_match=new["id"]))
    assert served() == old["id"]

    refused(put(api, "live", new, if_match=first.headers["etag"]), 412, old["id"])
    refused(put(api, "live", new, if_none_match="*"), 412)
    refused(api.delete("/v1/aliases/live", headers={"If-Match": moved["etag"]}), 412)
    refused(api.delete(f"/v1/maps/{old['id']}"), 409, "@live")
    refused(api.get("/v1/maps/live"), 404, "@live")
    refused(api.get("/v1/maps/@liev"), 404, "'live'")
    assert ok(api.get("/v1/aliases"))["items"][0] == ok(api.get("/v1/aliases/live"))

    assert api.delete("/v1/aliases/live").status_code == 204
    refused(api.projection({"id": "@live"}, []), 404, "alias")
    assert api.delete(f"/v1/maps/{old['id']}").status_code == 204


def test_of_racing_moves_one_wins(api):
    maps = [api.map(scores([1, 7 + n], [5, 2])) for n in range(7)]
    with ThreadPoolExecutor(6) as pool:
        made = pool.map(lambda _: put(api, "raced", maps[0], if_none_match="*"), range(6))
        assert sorted(reply.status_code for reply in made) == [200] + 5 * [412]
        etag = api.get("/v1/aliases/raced").headers["etag"]
        moved = pool.map(lambda repair: put(api, "raced", repair, if_match=etag), maps[1:])
        assert sorted(reply.status_code for reply in moved) == [200] + 5 * [412]


def test_an_alias_needs_a_plain_name_and_a_map(api):
    refused(put(api, "a b", api.map(scores())), 422, "'name'")
    refused(put(api, "nowhere", api.population(scores())), 404, "map")
    refused(put(api, "nowhere", api.map(scores()), if_match="*"), 412, "does not exist")
