"""Seeded bare problems, each built around a plan that shows it to be feasible."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from evenhand.transport import CouplingProblem
from tests.transport.generate import distances

OPTIONS = ("v", "capacity", "mass")
MIXES = [mix for size in range(4) for mix in combinations(OPTIONS, size)]


def roomy(seed, mix, *, n=8, m=6, epsilon=0.1, total=3.0):
    """Every constraint in `mix` binds, and the feasible set has an interior."""
    rng = np.random.default_rng(seed)
    plan = rng.uniform(0.2, 1, (n, m)) * rng.uniform(0.3, 1, (n, 1))
    if "capacity" in mix:
        plan *= rng.random((n, m)) > 0.15
    plan *= total / plan.sum()
    cost = distances(rng.random((n, 2)), rng.random((m, 2))) - 0.5
    problem = CouplingProblem(plan.sum(axis=1), plan.sum(axis=0), cost, epsilon)
    if "v" in mix:
        v = rng.normal(size=n)
        problem = replace(problem, v=v, theta=1.1 * np.abs(v @ plan))
    if "capacity" in mix:
        free = (rng.random((n, m)) < 0.1) & (plan > 0)
        problem = replace(problem, capacity=np.where(free, np.inf, 2 * plan))
    if "mass" in mix:
        problem = replace(
            problem, source=1.3 * problem.source, target=1.6 * problem.target, mass=total
        )
    return problem


def awkward(seed, *, largest=25):
    """Empty cells, uneven masses, and constraints that the hidden plan often only just meets."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, largest, 2)
    orders = rng.choice([0, 1, 3, 6])
    plan = rng.random((n, m)) * (rng.random((n, m)) < rng.choice([0.15, 0.5, 1]))
    plan[rng.integers(n), rng.integers(m)] = 1
    plan *= np.outer(10 ** rng.uniform(-orders, 0, n), 10 ** rng.uniform(-orders, 0, m))
    plan *= rng.choice([1e-4, 1, 1, 50, 1e6]) / plan.sum()
    cost = distances(rng.random((n, 2)), rng.random((m, 2))) - rng.choice([0, 1, 10])
    epsilon = rng.choice([1, 0.1, 0.01, 0.01, 1e-3])
    problem = CouplingProblem(plan.sum(axis=1), plan.sum(axis=0), cost, epsilon)
    if rng.random() < 0.6:
        v = rng.normal(size=n) * (rng.random(n) < 0.8) * rng.choice([0.1, 1, 10])
        if rng.random() < 0.3 and n > m:
            v -= plan @ np.linalg.lstsq(plan, v)[0]
        theta = np.abs(v @ plan) * rng.choice([1, 1.01, 2])
        problem = replace(problem, v=v, theta=theta)
    if rng.random() < 0.6:
        capacity = plan * rng.choice([1, 1.001, 1.5, 10])
        capacity[rng.random((n, m)) < rng.choice([0, 0.1, 0.5])] = np.inf
        problem = replace(problem, capacity=capacity)
    if rng.random() < 0.5:
        more_source, more_target = rng.choice([0, 1e-3, 0.5, 20], 2)
        problem = replace(
            problem,
            source=problem.source * (1 + more_source * rng.random(n)),
            target=problem.target * (1 + more_target * rng.random(m)),
            mass=float(plan.sum()),
        )
    return problem
