"""Worlds whose truth is known, and the service's own steps run on samples from them."""

import itertools
from dataclasses import dataclass

import numpy as np
from pydantic_core import to_json

from evenhand.core.columns import RecordColumns
from evenhand.core.limits import Limits
from evenhand.core.people.missing import MissingValues
from evenhand.core.people.reader import PeopleReader
from evenhand.evaluation.audit.accuracy import f1_figures
from evenhand.evaluation.audit.distances import tv_figures
from evenhand.evaluation.audit.people import read_people
from evenhand.evaluation.audit.rates import Proportions, ratio_figures
from evenhand.evaluation.audit.spec import AuditFields
from evenhand.evaluation.drift import measure_drift, mixture_warning
from evenhand.fitting.maps.building import build_problem
from evenhand.fitting.maps.spec import MapSpec
from evenhand.jobs.tasks import run_task
from evenhand.population.batch import Batch
from evenhand.population.building import build_population
from evenhand.population.spec import PopulationSpec
from evenhand.serving.map_format import unpack_map, write_problem
from evenhand.serving.projection import Projector

LIMITS = Limits()
SHAPES = ["smooth", "rough", "identical"]


def largest_tv(shares):
    return max(abs(a - b).sum() / 2 for a, b in itertools.combinations(shares, 2))


@dataclass
class World:
    cells: np.ndarray
    truth: np.ndarray
    mixture: np.ndarray
    random: np.random.Generator

    @classmethod
    def drawn(cls, shape, seed, sides=(8, 5), groups=2):
        random = np.random.default_rng(seed)
        cells = np.array(list(itertools.product(*map(range, sides))))
        place = cells / cells.max(axis=0) - 0.5
        logs = np.tile(-4 * (place**2).sum(axis=1), (groups, 1))
        if shape != "identical":
            logs += random.normal(size=(groups, len(sides))) @ place.T
        if shape == "rough":
            logs += random.normal(0, 0.5, logs.shape)
        truth = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
        return cls(cells, truth, np.arange(1, groups + 1) / sum(range(groups + 1)), random)

    @property
    def names(self):
        return list("xyz"[: self.cells.shape[1]])

    def problem(self, people, records=0, **options):
        """`people` is the sample's size, or None for a census."""
        counts = 1e6 * self.truth * self.mixture[:, None]
        if people:
            counts = self.random.multinomial((people * self.mixture).astype(int), self.truth)
        table = {"features": self.names, "cells": self.cells.tolist()}
        table["counts"] = {f"g{g}": row.tolist() for g, row in enumerate(counts)}
        spec = PopulationSpec.model_validate({"tables": [table], "sampled": bool(people)})
        population = build_population(spec, LIMITS, [])
        batches = []
        if records:
            seen = self.random.multinomial(records, self.mixture @ self.truth).astype(float)
            cells = self.cells[seen > 0]
            batches = [Batch(population.features, cells, seen[seen > 0], {}, records, records)]
        request = MapSpec.model_validate({"population_id": "p", **options})
        return build_problem(request, population, batches, [], LIMITS)

    def solved(self, *args, **options):
        task = to_json(write_problem(self.problem(*args, **options)))
        summary, content, _ = run_task("map", task, "map_simulated", lambda progress: None)
        return summary["report"], Projector(unpack_map(content))

    def gap_after(self, projector):
        rows = [projector.place(tuple(cell))[0] for cell in self.cells.tolist()]
        return largest_tv(
            self.truth
            @ projector.map.landing(np.eye(len(projector.map.problem.source.cells)))[rows]
        )


def report_trial(world, people, records, **options):
    """The true gap after repair, and what the report expected."""
    report, projector = world.solved(people, records, **options)
    return world.gap_after(projector), report["unseen"]


def audit_trial(world, projector, people):
    """For each figure of an audit, whether its interval holds the truth."""
    random, count = world.random, len(world.truth)
    rates, agreement = random.uniform(0.1, 0.6, count), random.uniform(0.6, 0.9, count)
    rates = np.where(random.random() < 0.3, rates[0], rates)
    groups = np.append(np.arange(count), random.choice(count, people, p=world.mixture))
    cells = (random.random((len(groups), 1)) > world.truth.cumsum(axis=1)[groups, :-1]).sum(axis=1)
    selected = random.random(len(groups)) < rates[groups]
    labels = selected ^ (random.random(len(groups)) > agreement[groups])
    fields = [*world.names, "group", "selected", "label"]
    rows = np.column_stack([world.cells[cells], groups, selected, labels]).tolist()
    records = RecordColumns([dict(zip(fields, row, strict=True)) for row in rows])

    reader = PeopleReader(records, MissingValues(), {}, [])
    read = read_people(reader, AuditFields(group="group"), LIMITS)
    outcomes = [reader.outcomes(name, None) for name in ("selected", "label")]
    counted = Proportions.of(read, outcomes[0])
    found = ratio_figures(read, counted, []) | f1_figures(read, *outcomes, [])
    found |= tv_figures(read, records, projector, [])
    found["rate_interval"] = found["selection_rates_interval"]["0"]
    twice_right = 2 * rates * agreement
    f1 = twice_right / (twice_right + 1 - agreement)
    truths = {
        "rate": rates[0],
        "disparate_impact": rates.min() / rates.max(),
        "micro": (world.mixture @ twice_right) / (world.mixture @ (twice_right + 1 - agreement)),
        "macro": f1.mean(),
        "weighted": world.mixture @ f1,
        "before": largest_tv(world.truth),
        "after": world.gap_after(projector),
    }
    return {name: holds(found[f"{name}_interval"], truth) for name, truth in truths.items()}


def holds(interval, truth):
    """Up to the certificate's tolerance, below which a gap is zero."""
    return interval is not None and interval[0] - 1e-8 <= truth <= interval[1] + 1e-8


def drift_trial(world, people, records, now, shift=0.0):
    problem = world.problem(people, records)
    tilted = (
        world.mixture @ world.truth * np.exp(shift * world.cells[:, 0] / world.cells[:, 0].max())
    )
    seen = world.random.multinomial(now, tilted / tilted.sum())
    return measure_drift(problem, world.cells, seen / now, now)["drifted"]


def mixture_trial(world, people, records):
    return bool(mixture_warning(world.problem(people, records)))
