"""Inputs that many tests share, and ways of counting that share no code with the service."""

import csv
import io
import itertools
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
ADULT_BINS = {
    "age": [26, 36, 46, 56],
    "hours-per-week": [21, 36, 46, 61],
    "capital-gain": [100, 3500, 7500, 10000],
    "capital-loss": [100, 1600, 1900, 2200],
}


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return SHARED / name


def sample(name):
    return (Path(__file__).parents[1] / "inputs" / name).read_bytes()


def csv_rows(reply):
    assert reply.status_code == 200, reply.text
    return list(csv.DictReader(io.StringIO(reply.text, newline="")))


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def parquet(columns):
    saved = io.BytesIO()
    pq.write_table(pa.table(columns), saved)
    return saved.getvalue()


def shared_rows(name):
    with shared(name).open(newline="") as file:
        return list(csv.DictReader(file))


def table(features, cells, **counts):
    return {"features": features, "cells": cells, "counts": counts}


def scores(a=(40, 30, 20, 10), b=(10, 20, 30, 40), **more):
    """A population over the points 1, 2, 3, ... of one feature."""
    cells = [[score + 1] for score in range(len(a))]
    return {"groups": ["A", "B"], "tables": [table(["score"], cells, A=list(a), B=list(b))], **more}


def ages():
    cells = [[20], [30], [50]]
    return {
        "features": [{"name": "age", "edges": [18, 26, 40, None]}],
        "tables": [table(["age"], cells, A=[50, 30, 20], B=[20, 30, 50])],
    }


def grid(side, seed, groups=2):
    """Random counts on a square grid; a new seed is new content, so it is never cached."""
    random = np.random.default_rng(seed)
    cells = [list(cell) for cell in itertools.product(range(side), repeat=2)]
    slope = np.array(cells).sum(axis=1) / side
    counts = {
        f"g{group}": (
            1 + random.poisson(20 * np.exp(slope * (2 * group / (groups - 1) - 1)))
        ).tolist()
        for group in range(groups)
    }
    return {"tables": [table(["x", "y"], cells, **counts)]}


def slow(api, seed):
    """Start a job that takes long enough to be caught running."""
    reply = api.ask(api.population(grid(40, seed, groups=4)), epsilon=0.002)
    assert reply.status_code == 202, reply.text
    return reply.json()


def counted_population(rows, group, features, /, **more):
    tallies = defaultdict(Counter)
    for row in rows:
        tallies[row[group]][tuple(row[name] for name in features)] += 1
    cells = sorted(set().union(*tallies.values()))
    counts = {name: [tally[cell] for cell in cells] for name, tally in sorted(tallies.items())}
    return {"tables": [table(features, list(map(list, cells)), **counts)], **more}


def counted_tv(rows, groups, features):
    """The largest TV distance between groups, from projected rows and each record's true group."""
    tallies = defaultdict(Counter)
    for row in rows:
        cell = tuple(row["record"][name] for name in features)
        tallies[groups[row["index"]]][cell] += row["weight"]
    return max(
        sum(abs(a[cell] / a.total() - b[cell] / b.total()) for cell in a.keys() | b.keys()) / 2
        for a, b in itertools.combinations(tallies.values(), 2)
    )


def dense(entries, shape):
    matrix = np.zeros(shape)
    matrix[entries["rows"], entries["cols"]] = entries["values"]
    return matrix


def weights_of(coupling):
    shape = len(coupling["source"]["cells"]), len(coupling["target"]["cells"])
    return dense(coupling["weights"], shape)
