import pytest

from tests.support.pages import MARKUP, Page
from tests.support.samples import ages, grid, scores, table


def report(api, repair):
    return Page(api.get(f"/v1/maps/{repair['id']}/report"))


@pytest.mark.parametrize(
    ("body", "parity", "words"),
    [
        (scores(), {"kind": "total"}, "0.400 → 0.000"),
        (scores([7], [3]), {"kind": "total"}, "Almost no record moves"),
        (scores(range(1, 201), range(200, 0, -1)), {"kind": "none"}, "no promise"),
        (ages(), {"kind": "theta", "value": [0, 0.02, 0.01]}, "at most 2 percentage points"),
        (ages() | {"sampled": True}, {"kind": "max_tv", "value": 0.05}, "Gap on new people"),
        (grid(4, seed=0, groups=5), {"kind": "min_ratio", "value": 0.8}, "four-fifths rule"),
    ],
)
def test_it_is_one_file_that_says_what_the_map_does(api, body, parity, words):
    repair = api.map(body, parity=parity)
    page = report(api, repair)
    for expected in (words, repair["id"], repair["spec"]["population_id"], *repair["groups"]):
        assert expected in page.text
    assert "svg" in page.tags
    assert page.stands_alone()


def test_users_text_stays_text(api):
    cells = [[f"{MARKUP}{n}"] for n in range(15)]
    counts = {MARKUP: list(range(1, 16)), "</svg>{{ 7 * 7 }}": list(range(15, 0, -1))}
    page = report(
        api, api.map({"tables": [table([MARKUP], cells, **counts)], "sampled": True}, name=MARKUP)
    )
    assert "img" not in page.tags
    assert "onerror" not in page.attributes
    assert all(name in page.text for name in (*counts, "all others"))
