"""The problems that are timed, counted from Adult, and the matrix product that they are held to."""

from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import Json, seconds
from evenhand.core.limits import Limits
from evenhand.fitting.maps.building import build_problem, transport_problem
from evenhand.fitting.maps.school import school_applicants, school_map_options, school_population
from evenhand.fitting.maps.spec import MapSpec
from evenhand.population.building import build_population
from evenhand.population.spec import PopulationSpec
from evenhand.transport import Problem
from tests.support.samples import ADULT_BINS

# Per case: the group, the features, and whether they are in the paper's bins.
CASES = {
    "adult-race": ("race", ["education-num", "hours-per-week"], True),
    "adult-sex": ("sex", ["age", "education-num", "hours-per-week"], True),
    "adult-1007": ("sex", ["age", "education-num"], False),
    "adult-3003": ("sex", ["age", "hours-per-week"], False),
    "adult-10000": ("sex", ["age", "education-num", "hours-per-week"], False),
}


def population(data: Path, name: str) -> Json:
    if name == "school":
        return school_population(school_applicants())
    group, features, binned = CASES[name]
    people = pd.read_csv(data / "adult.csv")
    if group == "race":
        people = people[people["race"].isin(["White", "Black"])]
    for feature in set(features) & set(ADULT_BINS) if binned else ():
        people[feature] = np.digitize(people[feature], ADULT_BINS[feature])
    counts = people.groupby([*features, group]).size().unstack(fill_value=0)
    if name == "adult-10000":
        # Adult has 9,953 of these combinations; the rest get one person of each group.
        unseen = pd.MultiIndex.from_product([range(30, 60), [9, 10], [41, 43, 47]]).difference(
            counts.index
        )
        counts = counts.reindex(counts.index.append(unseen[: 10_000 - len(counts)]), fill_value=1)
    cells = counts.index.to_frame().to_numpy().tolist()
    return {"tables": [{"features": features, "cells": cells, "counts": counts.to_dict("list")}]}


def problem(body: Json, parity: Json) -> Problem:
    options = school_map_options() if body.get("name") == "school" else {}
    spec = MapSpec.model_validate({"population_id": "none", "parity": parity, **options})
    people = build_population(PopulationSpec.model_validate(body), Limits(), [])
    return transport_problem(build_problem(spec, people, [], [], Limits()))


def product_seconds(size: int) -> float:
    """One float64 product of two size × size matrices, on one thread."""
    left, right = np.random.default_rng(0).random((2, size, size))
    out = np.zeros((size, size))
    with threadpool_limits(1):
        return min(
            seconds(lambda: np.matmul(left, right, out=out)) for _ in range(2 if size > 2000 else 5)
        )
