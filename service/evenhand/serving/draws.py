"""Draws. Everything here is a promise: a keyed outcome must stay the same in every release.

A record's key or position is hashed to a 40-bit integer, which picks an outcome from the cumulative
weights of its row. The hash never depends on the record's feature values, or equal records would
all land together and parity would be lost.
"""

import secrets
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np
from xxhash import xxh3_64_intdigest

from evenhand.core.arrays import IntArray, SparseRows

HASH_BITS = 40
_SPARE_BITS = 64 - HASH_BITS
_ROWS_AT_ONCE = 128


class Hasher:
    """Hashes a key, or a position under a seed. With neither, the salt is fresh."""

    def __init__(self, feature_names: Sequence[str], *, keyed: bool, seed: int | None) -> None:
        if seed is None:
            seed = 0 if keyed else secrets.randbits(64)
        # With the names in it, maps of other features draw independently for the same person,
        # while a refitted map of the same features keeps most people where they were.
        words = ["key" if keyed else "position", str(seed), *sorted(feature_names)]
        self._salt = xxh3_64_intdigest("\x1f".join(words).encode())

    def hash(self, text: str) -> int:
        return xxh3_64_intdigest(text.encode(), self._salt) >> _SPARE_BITS

    def hash_all(self, texts: Iterable[bytes], count: int) -> IntArray:
        hashes = np.fromiter(map(xxh3_64_intdigest, texts, repeat(self._salt)), np.uint64, count)
        return (hashes >> np.uint64(_SPARE_BITS)).astype(np.int64)


class Sampler:
    """Turns a source cell and a hash into a target cell, in integers, so that it is exact.

    Each weight, in column order, takes floor(weight * 2^40) hashes; the last takes the rest.
    """

    def __init__(self, weights: SparseRows) -> None:
        cumulative = np.empty(len(weights.data), np.int64)
        for top in range(0, weights.shape[0], _ROWS_AT_ONCE):
            starts = weights.indptr[top : top + _ROWS_AT_ONCE + 1]
            entries, lengths = slice(starts[0], starts[-1]), np.diff(starts)
            sums, last = cumulative[entries], np.cumsum(lengths) - 1
            np.cumsum((weights.data[entries] * 2.0**HASH_BITS).astype(np.int64), out=sums)
            sums -= np.repeat(np.concatenate([[0], sums[last[:-1]]]), lengths)
            np.minimum(sums, 1 << HASH_BITS, out=sums)
            sums[last] = 1 << HASH_BITS
            # With the row in the high bits, one sorted array serves every row.
            rows = np.arange(top, top + len(lengths), dtype=np.int64)
            sums += np.repeat(rows << HASH_BITS, lengths)
        self._cumulative, self._columns = cumulative, weights.indices
        self._cumulative_view, self._column_view = cumulative.data, weights.indices.data

    def sample(self, row: int, hashed: int) -> int:
        return self._column_view[bisect_right(self._cumulative_view, (row << HASH_BITS) + hashed)]

    def sample_all(self, rows: IntArray, hashes: IntArray) -> IntArray:
        entries = np.searchsorted(self._cumulative, (rows << HASH_BITS) + hashes, side="right")
        return self._columns[entries].astype(np.int64)
