"""A quick, seeded part of what benchmarks/coverage.py measures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from evenhand.fitting.maps.smoothing import smooth_groups
from tests.support import simulation
from tests.support.simulation import SHAPES, World


def worlds(count, **options):
    return [World.drawn(SHAPES[seed % 3], seed, **options) for seed in range(count)]


def test_the_reports_interval_covers_the_truth_and_says_something():
    promises = [{"denoise": False}, {}, {"parity": {"kind": "max_tv", "value": 0.1}}]
    trials = [simulation.report_trial(w, 3000, 3000, **p) for w in worlds(21) for p in promises]
    assert np.mean([simulation.holds(said["tv_interval"], truth) for truth, said in trials]) >= 0.9
    assert np.mean([abs(said["tv"] - truth) for truth, said in trials]) < 0.02
    assert np.mean([np.diff(said["tv_interval"]) for _, said in trials]) < 0.1


def test_denoising_narrows_the_true_gap():
    gaps = [
        [
            simulation.report_trial(World.drawn("smooth", seed), 1500, 1500, denoise=on)[0]
            for seed in range(10)
        ]
        for on in (False, True)
    ]
    assert np.mean(gaps[1]) < 0.7 * np.mean(gaps[0])


def test_an_oversampled_group_does_not_mislead_the_smoothing():
    world = World.drawn("smooth", 3)
    world.mixture = np.array([0.95, 0.05])
    batch = world.problem(100, 100_000)
    world.mixture = np.array([0.5, 0.5])
    problem = replace(world.problem(100_000), source=batch.source, batch=batch.batch)
    smoothed = smooth_groups(problem, problem.sample_sizes).smoothed()
    assert abs(smoothed - world.truth).sum(axis=1).max() / 2 < 0.02


def test_an_audits_intervals_cover_the_truth():
    solved = [(world, world.solved(2000)[1]) for world in worlds(6, groups=3)]
    trials = [simulation.audit_trial(*pair, 300) for pair in solved for _ in range(15)]
    assert pd.DataFrame(trials).mean().min() >= 0.9


@pytest.mark.parametrize(("people", "records"), [(None, 0), (1000, 0), (1000, 500)])
def test_drift_is_rarely_a_false_alarm_and_a_real_shift_is_seen(people, records):
    def alarms(now, shift):
        return np.mean(
            [simulation.drift_trial(w, people, records, now, shift) for w in worlds(100)]
        )

    assert alarms(100, 0) <= 0.05
    assert alarms(100_000, 0) <= 0.05
    assert alarms(2000, 1.5) >= 0.95


@pytest.mark.parametrize("people", [None, 1000])
def test_a_true_mixture_is_rarely_doubted(people):
    assert np.mean([simulation.mixture_trial(world, people, 5000) for world in worlds(100)]) <= 0.05
