"""Raking cannot see how features go together in each group, so denoising covers other ways."""

import itertools

import numpy as np
import pytest

from tests.support.api import ok
from tests.support.samples import dense, grid, table

COUNTS = {
    "score": ([1, 2, 3], [[500, 300, 200], [200, 300, 500], [350, 350, 300]]),
    "school": (["private", "state"], [[700, 300], [450, 550], [600, 400]]),
    "years": ([0, 5, 10], [[450, 350, 200], [300, 350, 350], [400, 300, 300]]),
    "siblings": ([0, 1], [[520, 480], [480, 520], [500, 500]]),
}
PROMISES = {
    "total": ({}, lambda a, b: abs(a - b).max()),
    "theta": ({"value": 0.002}, lambda a, b: abs(a - b).max() - 0.002),
    "min_ratio": ({"value": 0.9}, lambda a, b: (0.9 * a - b).max()),
    "max_tv": ({"value": 0.02}, lambda a, b: abs(a - b).sum() / 2 - 0.02),
}


def one_way(features, groups=2):
    tables = [
        table([name], [[v] for v in values], **dict(zip("ABC"[:groups], counts, strict=False)))
        for name, (values, counts) in list(COUNTS.items())[:features]
    ]
    return {"tables": tables, "sampled": True}


def export(api, body, **options):
    return ok(api.get(f"/v1/maps/{api.map(body, **options)['id']}/export"))


def variants_of(document, count):
    """The first family is the smoothed estimate, which every denoised map has."""
    assert len(document["smoothed"]) == 1 + count
    return np.array(document["smoothed"][1:])


def excess(document, family, kind):
    """By how much the map breaks the promise for these groups."""
    shape = len(document["source"]["cells"]), len(document["target"]["cells"])
    repaired = np.array(family) @ dense(document["weights"], shape)
    return max(PROMISES[kind][1](a, b) for a, b in itertools.permutations(repaired, 2))


@pytest.mark.parametrize(("features", "groups", "count"), [(2, 2, 1), (3, 3, 3), (4, 2, 3)])
def test_up_to_three_pairs_get_a_variant_with_the_same_one_way_tables(api, features, groups, count):
    document = export(api, one_way(features, groups))
    variants, raked = variants_of(document, count), np.array(document["distributions"])
    cells = np.array(document["source"]["cells"])
    for feature, codes in zip(document["source"]["features"], cells.T, strict=True):
        values, counts = COUNTS[feature["name"]]
        assert (feature.get("values") or feature["levels"]) == values
        published = np.array(counts[:groups]) / 1000
        for variant in variants:
            assert variant @ np.eye(len(values))[codes] == pytest.approx(published, abs=1e-9)
    assert variants.min() > 0
    for one, other in itertools.combinations([raked, *variants], 2):
        assert 0.01 < abs(one - other).sum(axis=1).max() / 2 < 0.15


def test_a_variant_correlates_its_pair_more_in_one_group_and_less_in_the_other(api):
    document = export(api, one_way(2))
    (variant,) = variants_of(document, 1)
    score, school = np.array(document["source"]["cells"]).T

    def covariances(family):
        return family @ (score * school) - (family @ score) * (family @ school)

    assert covariances(np.array(document["distributions"])) == pytest.approx([0, 0], abs=1e-9)
    low, high = sorted(covariances(variant))
    assert low < -0.01
    assert high > 0.01


@pytest.mark.parametrize("kind", PROMISES)
def test_the_promise_holds_on_each_variant_and_would_not_by_luck(api, kind):
    parity = {"kind": kind, **PROMISES[kind][0]}
    document = export(api, one_way(3), parity=parity)
    variants = variants_of(document, 3)
    for family in (document["distributions"], *document["smoothed"]):
        assert excess(document, family, kind) <= 1e-8

    plain = export(api, one_way(3), parity=parity, denoise=False)
    assert (plain["smoothed"], plain["source"]["cells"]) == ([], document["source"]["cells"])
    assert excess(plain, plain["distributions"], kind) <= 1e-8
    assert min(excess(plain, variant, kind) for variant in variants) > 1e-4


def test_a_joint_table_needs_no_variants(api):
    document = export(api, grid(3, seed=71) | {"sampled": True})
    assert (document["raked"], len(document["smoothed"])) == (False, 1)
