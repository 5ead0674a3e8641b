import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import scores, table


def test_kinds_are_inferred_from_the_cells(api):
    cells = [[1, "Under 25", "BSc"], [2.5, "25-44", "none"], [1, "45+", " bsc "]]
    body = {"tables": [table(["score", "age", "degree"], cells, A=[5, 3, 2], B=[2, 3, 5])]}
    population = api.population(body)
    assert population["features"] == [
        {"name": "score", "values": [1, 2.5]},
        {"name": "age", "edges": [None, 25, 45, None], "labels": ["Under 25", "25-44", "45+"]},
        {"name": "degree", "levels": ["BSc", "none"], "ordered": False},
    ]
    assert population["feature_tv"] == pytest.approx({"score": 0, "age": 0.3, "degree": 0})
    assert codes(population) == ["levels-merged"]


def test_cells_that_share_a_bin_are_added_and_the_reply_can_be_posted_again(api):
    first = api.population(scores(features=[{"name": "score", "edges": [None, 3, None]}]))
    shown = ok(api.get(f"/v1/populations/{first['id']}"))
    assert shown["tables"][0]["counts"] == {"A": [70, 30], "B": [30, 70]}
    again = api.population({field: shown[field] for field in ("groups", "features", "tables")})
    assert api.map(again)["id"] == api.map(first)["id"]


def test_feature_tv_is_of_the_furthest_pair(api):
    body = {"tables": [table(["x"], [[0], [1]], A=[5, 5], B=[9, 1], C=[2, 8])]}
    assert api.population(body)["feature_tv"]["x"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("counts", "warned"),
    [([0.333] * 3, False), ([33.4, 33.3, 33.4], False), ([0.2] * 3, True), ([20.5, 20, 20], True)],
)
def test_shares_that_do_not_add_up_get_a_warning(api, counts, warned):
    population = api.population(scores(counts, counts))
    assert ("shares-do-not-add-up" in codes(population)) == warned


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (scores(b=[1, 2, 3]), "/tables/0/counts", ["'B'", "3 counts", "4 cells"]),
        (scores(b=[0, 0, 0, 0]), "/tables/0/counts", ["'B'", "zero"]),
        (scores(b=[1, -2, 3, 4]), "/tables/0/counts/B/1", ["at least 0"]),
        (scores(b=[1, None, 3, 4]), "/tables/0/counts/B/1", ["number"]),
        (scores() | {"groups": ["A", "Bee"]}, "/tables/0/counts", ["'B'"]),
        (scores() | {"groups": ["A", "NaN"]}, "/groups", ["missing group"]),
        (scores() | {"groups": ["A", " a"]}, "/groups", ["twice"]),
        (scores(group_shares={"A": 1}), "/group_shares", ["'B'"]),
        (scores(sampeld=True), "/sampeld", ["'sampeld'", "'sampled'"]),
        (scores([0.5, 0.5], [0.2, 0.8], sampled=True), "/sampled", ["counts of people"]),
        (scores(features=[{"name": "scor", "values": [1]}]), "/features/0/name", ["'score'"]),
        (scores(features=[{"name": "score", "edgse": [1]}]), "/features/0/edgse", ["'edges'"]),
        (scores(features=[{"name": "score"}]), "/features/0", ["exactly one"]),
        (scores(features=[{"name": "score", "edges": [3, 1]}]), "/features/0", ["rise"]),
        (scores(features=[{"name": "score", "levels": [1]}]), "/tables/0/cells/1/0", ["'2'"]),
        (
            {"tables": [table(["x"], [[1], [1]], A=[1, 2], B=[2, 1])]},
            "/tables/0/cells/1",
            ["repeat"],
        ),
        ({"tables": [table(["x"], [[1, 2]], A=[1], B=[1])]}, "/tables/0/cells/0", ["2 values"]),
        ({"tables": [table(["x"], [[1]], A=[1])]}, "/groups", ["two or more"]),
    ],
)
def test_a_bad_population_is_refused_by_name(api, body, pointer, words):
    problem = refused(api.post("/v1/populations", json=body), 422, *words)
    assert problem["errors"][0]["pointer"] == pointer


def test_lists_page_newest_first_and_survive_deletes(api):
    ids = [api.population(scores(name=f"p{n}"))["id"] for n in range(5)][::-1]
    first = ok(api.get("/v1/populations", params={"limit": 2}))
    assert [item["id"] for item in first["items"]] == ids[:2]
    assert api.delete(f"/v1/populations/{ids[1]}").status_code == 204
    second = ok(api.get("/v1/populations", params={"limit": 3, "cursor": first["next_cursor"]}))
    assert [item["id"] for item in second["items"]] == ids[2:]
    refused(api.get(f"/v1/populations/{ids[1]}"), 404, ids[1])
    refused(api.get(f"/v1/batches/{ids[0]}"), 404, "batch")
    refused(api.get("/v1/populations", params={"cursor": "x"}), 422, "cursor")


def test_any_text_in_a_name_is_kept(api):
    name = "a\x00'; DROP TABLE resources; <b>😀"
    population = api.population(scores(name=name))
    assert ok(api.get(f"/v1/populations/{population['id']}"))["name"] == name
    refused(api.get("/v1/populations/a%00b"), 404)
