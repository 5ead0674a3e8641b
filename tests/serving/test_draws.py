import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import kstest

from evenhand.core.arrays import SparseRows
from evenhand.serving.draws import Hasher, Sampler


def sampler_of(weights):
    return Sampler(SparseRows.of(csr_array(weights)))


def test_hashes_are_pinned():
    """Users rely on these: a release that changes them changes people's outcomes."""
    keyed = Hasher(["score", "age"], keyed=True, seed=0)
    assert [keyed.hash(key) for key in ("007", "7", "Zoë")] == [
        497533432146,
        439254278611,
        298890881074,
    ]
    assert Hasher(["score"], keyed=True, seed=42).hash("007") == 144530119018
    assert Hasher(["score"], keyed=False, seed=42).hash("0") == 262652764099


def test_the_sampler_is_pinned():
    sampler = sampler_of(np.array([[0.25, 0, 0.75], [0.1, 0.2, 0.7]]))
    assert [sampler.sample(0, hashed) for hashed in (0, 2**38 - 1, 2**38, 2**40 - 1)] == [
        0,
        0,
        2,
        2,
    ]
    tenth = 2**40 // 10
    assert [sampler.sample(1, hashed) for hashed in (0, tenth - 1, tenth, 2**40 - 1)] == [
        0,
        0,
        1,
        2,
    ]


def test_consecutive_keys_draw_evenly_and_independently_of_seed_and_features():
    keys = [str(n).encode() for n in range(50_000)]
    draws = [
        Hasher(names, keyed=True, seed=seed).hash_all(keys, len(keys)) / 2**40
        for names, seed in [(["a"], 0), (["a"], 1), (["b"], 0)]
    ]
    assert all(kstest(draw, "uniform").pvalue > 0.001 for draw in draws)
    assert np.corrcoef([*draws, np.roll(draws[0], 1)]) == pytest.approx(np.eye(4), abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_one_draw_and_many_agree(seed):
    random = np.random.default_rng(seed)
    weights = 10.0 ** random.uniform(-15, 0, (30, 20)) * (random.random((30, 20)) < 0.5)
    weights[:, seed] += 1e-3
    sampler = sampler_of(weights / weights.sum(axis=1, keepdims=True))
    hasher, keys = Hasher(["x"], keyed=True, seed=seed), [f"é{n}" for n in range(2000)]
    rows = random.integers(30, size=len(keys))
    many = sampler.sample_all(rows, hasher.hash_all(map(str.encode, keys), len(keys)))
    pairs = zip(rows.tolist(), keys, strict=True)
    assert many.tolist() == [sampler.sample(row, hasher.hash(key)) for row, key in pairs]
    assert (weights[rows, many] > 0).all()
