import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import ages, grid, scores, table


def export(api, repair):
    return ok(api.get(f"/v1/maps/{repair['id']}/export"))


@pytest.mark.parametrize(
    "parity",
    [
        {"kind": "none"},
        {"kind": "total"},
        {"kind": "theta", "value": [0, 0.01, 0.1]},
        {"kind": "min_ratio", "value": 0.9},
        {"kind": "max_tv", "value": 0.02},
    ],
)
def test_an_import_is_the_same_map_and_draws_alike(api, embedded, parity):
    population = api.population(ages())
    batch = api.batch(population, [{"age": age} for age in (19, 31, 32, 77)])
    original = api.map(population, parity=parity, batch_ids=[batch["id"]], name="ages")
    document = export(api, original)
    copy = embedded.api.made("/v1/maps/import", document)
    assert copy["id"] != original["id"]
    assert copy == original | {
        "imported": True,
        "origin": None,
        "id": copy["id"],
        "created_at": copy["created_at"],
    }
    assert export(embedded.api, copy) == document
    records = [{"id": n, "age": 18 + n % 50} for n in range(500)]
    assert embedded.api.project(copy, records, key="id") == api.project(original, records, key="id")


def swap_two_weights(document):
    values = document["weights"]["values"]
    values[0], values[1] = values[1], values[0]


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (swap_two_weights, ["certificate"]),
        (lambda d: d["spec"].update(parity={"kind": "min_ratio", "value": 0.9}), ["certificate"]),
        (lambda d: d.update(format_version=3), ["format_version", "upgrade"]),
        (lambda d: d.pop("format"), ["not an export"]),
        (lambda d: d["weights"]["cols"].__setitem__(0, 99), ["weights", "exist"]),
        (lambda d: d["weights"]["values"].__setitem__(0, -0.1), ["weights/values/0"]),
        (lambda d: d["weights"]["rows"].pop(), ["one length"]),
        (lambda d: d["source"]["cells"].__setitem__(0, [9]), ["source/cells"]),
        (lambda d: d["source"]["mass"].pop(), ["source/mass"]),
        (lambda d: d["target"]["features"][0].update(values=[1, 2, 3, 9]), ["target"]),
        (lambda d: d["distributions"].pop(), ["distributions"]),
        (lambda d: d["multipliers"].pop(), ["multipliers"]),
        (lambda d: d["spec"].update(denoise=True), ["denoise"]),
        (lambda d: d["spec"].update(cost_weights={}), ["cost_weights"]),
    ],
)
def test_a_changed_export_is_refused(api, tamper, words):
    document = export(api, api.map(scores(), parity={"kind": "min_ratio", "value": 0.8}))
    tamper(document)
    refused(api.post("/v1/maps/import", json=document), 422, *words)


def test_a_wasteful_import_is_flagged_and_never_answers_a_request(api):
    population = api.population(grid(2, seed=20))
    original = api.map(population)
    document = export(api, original)
    api.delete(f"/v1/maps/{original['id']}")
    document["weights"] = {
        "rows": [row for row in range(4) for _ in range(4)],
        "cols": 4 * [0, 1, 2, 3],
        "values": 4 * document["target"]["mass"],
    }
    wasteful = api.made("/v1/maps/import", document)
    assert "not-shown-optimal" in codes(wasteful)
    assert wasteful["report"]["cost"] > original["report"]["cost"]
    assert not api.job(population)["cached"]


def test_a_map_of_the_largest_numbers_can_be_made_and_imported(api):
    cells = table(["x"], [[-1e100], [0], [1e100]], A=[3, 2, 1], B=[1, 2, 3])
    body = {"features": [{"name": "x", "edges": [None, 0, 1e100, None]}], "tables": [cells]}
    options = {"cost_weights": {"x": 1e100}, "target": {"kind": "barycentre", "order": 2}}
    repair = api.map(body, parity={"kind": "none"}, **options)
    assert api.made("/v1/maps/import", export(api, repair))["report"] == repair["report"]
