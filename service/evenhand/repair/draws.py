"""Draws. Everything here is a promise: a keyed outcome must stay the same in every release.

A record's ticket is a 40-bit integer. It never depends on the record's feature values, or equal
records would all land together and parity would be lost.
"""

import secrets
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np
from scipy.sparse import csr_array
from xxhash import xxh3_64_intdigest

from evenhand.repair.cells import IntArray
from evenhand.tables.values import as_text, is_missing

TICKET_BITS = 40
_SPARE_BITS = 64 - TICKET_BITS
PADDING = " \t\r\n\u00a0"


def key_text(value: object) -> str | None:
    """A key as it is hashed, the same from JSON and from a file; None if there is none."""
    if not isinstance(value, str):
        return as_text(value) if isinstance(value, int | float) and not is_missing(value) else None
    text = value.strip(PADDING)
    # A column of whole numbers is often saved as 7.0, which must stay the same person as 7.
    if text.endswith(".0") and text.isascii() and text[:-2].removeprefix("-").isdigit():
        return text[:-2]
    return text or None


class Lottery:
    """Hands out tickets: by key, by position under a seed, or fresh."""

    def __init__(self, feature_names: Sequence[str], *, keyed: bool, seed: int | None) -> None:
        if seed is None:
            seed = 0 if keyed else secrets.randbits(64)
        # With the names in it, maps of other features draw independently for the same person,
        # while a refitted map of the same features keeps most people where they were.
        words = ["key" if keyed else "position", str(seed), *sorted(feature_names)]
        self._salt = xxh3_64_intdigest("\x1f".join(words).encode())

    def ticket(self, text: str) -> int:
        return xxh3_64_intdigest(text.encode(), self._salt) >> _SPARE_BITS

    def tickets(self, texts: Iterable[bytes], count: int) -> IntArray:
        hashes = np.fromiter(map(xxh3_64_intdigest, texts, repeat(self._salt)), np.uint64, count)
        return (hashes >> np.uint64(_SPARE_BITS)).astype(np.int64)


class Wheel:
    """Turns a source cell and a ticket into a target cell, in integers, so that it is exact.

    Each weight, in column order, takes floor(weight * 2^40) tickets; the last takes the rest.
    """

    def __init__(self, weights: csr_array) -> None:
        lengths = np.diff(weights.indptr)
        stops = np.cumsum((weights.data * 2.0**TICKET_BITS).astype(np.int64))
        last = weights.indptr[1:] - 1
        stops -= np.repeat(np.concatenate([[0], stops[last[:-1]]]), lengths)
        np.minimum(stops, 1 << TICKET_BITS, out=stops)
        stops[last] = 1 << TICKET_BITS
        # With the row in the high bits, one sorted array serves every row.
        stops += np.repeat(np.arange(len(lengths), dtype=np.int64) << TICKET_BITS, lengths)
        self._stops, self._columns = stops, weights.indices
        self._stop_view, self._column_view = stops.data, weights.indices.data

    def spin(self, row: int, ticket: int) -> int:
        return self._column_view[bisect_right(self._stop_view, (row << TICKET_BITS) + ticket)]

    def spin_all(self, rows: IntArray, tickets: IntArray) -> IntArray:
        entries = np.searchsorted(self._stops, (rows << TICKET_BITS) + tickets, side="right")
        return self._columns[entries].astype(np.int64)
