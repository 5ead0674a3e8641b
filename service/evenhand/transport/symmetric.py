"""Plain transport of a distribution onto itself, which needs no Newton step.

The optimum is then symmetric, γ = diag(u) K diag(u) with K = exp(−C / ε), and averaging Sinkhorn's
update for u at least halves the error each time if K is positive definite, as it is for L1 costs.
K has ones on its diagonal, so nothing that matters can underflow.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.iterate import Iterate
from evenhand.transport.plan import FLOOR
from evenhand.transport.problem import Problem

SWEEPS = 60
RELATIVE_ERROR = 1e-11


def symmetric_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    """Nothing, if the problem is not of this kind or the sweeps do not settle."""
    mass, cost = problem.source, problem.cost
    if problem.parity.kind != "none" or not np.array_equal(mass, constraints.target):
        return
    if cost.diagonal().any() or cost.min() < 0 or not np.array_equal(cost, cost.T):
        return
    kernel = cost / -problem.epsilon
    np.exp(np.maximum(kernel, FLOOR, out=kernel), out=kernel)
    scaling = np.sqrt(mass)
    for _ in range(SWEEPS):
        reach = kernel @ scaling
        shortfall = mass / (scaling * reach)
        if (residual := float(np.abs(shortfall - 1).max())) < RELATIVE_ERROR:
            kernel *= scaling
            kernel /= reach[:, None]
            potentials = np.log(scaling / mass)[:, None]
            yield Iterate(kernel, potentials, constraints, np.empty((0, 0)), residual, True)
            return
        scaling = scaling * np.sqrt(shortfall)
