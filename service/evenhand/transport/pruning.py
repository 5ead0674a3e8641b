"""From the dense plan to the sparse weights that are stored."""

import numpy as np
from scipy.sparse import csr_array

from evenhand.transport.constraints import Constraints
from evenhand.transport.kernel import row_blocks
from evenhand.transport.problem import FloatArray, Problem

# How far the ratio of two groups' shares may fall short of the promise in any one cell.
RATIO_SHORTFALL = 9e-7
# Shares below this part of their cell's mass are not worth the weights that carry them.
FAINT_SHARE = 1e-12


def pruned(
    problem: Problem, constraints: Constraints, weights: FloatArray, threshold: float
) -> csr_array:
    """Drop each weight that adds under `threshold` to its row, its column and the groups' shares.

    Where the groups barely land, a violation far inside the certificate's tolerance can still
    spoil the ratio of their shares. Such a column gets the same sliver of every row, which adds
    the same to every share.
    """
    ratio = _promised_ratio(problem)
    scale = constraints.target
    for family in problem.families if ratio else ():
        scale = np.minimum(scale, (family @ weights).max(axis=0) * ratio)
    floor = threshold * np.maximum(scale, FAINT_SHARE * constraints.target)
    sparse = _compress(problem, constraints, weights, threshold, floor, np.zeros_like(floor))
    sliver = _sliver(problem, sparse, ratio)[constraints.used]
    if not sliver.any():
        return sparse
    return _compress(problem, constraints, weights, threshold, floor, sliver)


def _promised_ratio(problem: Problem) -> float:
    kind, value = problem.parity.kind, problem.parity.value
    if kind == "min_ratio":
        return float(np.asarray(value))
    return float(kind == "total" or (kind != "none" and not np.any(np.asarray(value))))


def _sliver(problem: Problem, weights: csr_array, ratio: float) -> FloatArray:
    """What to add to all shares of each target cell, (m,), for their ratio to hold."""
    sliver = np.zeros_like(problem.target)
    least = ratio - RATIO_SHORTFALL
    for family in problem.families if ratio else ():
        shares = weights.T @ family.T
        sliver = np.maximum(sliver, (least * shares.max(axis=1) - shares.min(axis=1)) / (1 - least))
    return sliver


def _compress(
    problem: Problem,
    constraints: Constraints,
    weights: FloatArray,
    threshold: float,
    floor: FloatArray,
    sliver: FloatArray,
) -> csr_array:
    lightness = 1 / problem.heaviest()[:, None]
    cells = np.flatnonzero(constraints.used).astype(np.int32)
    values, columns, counts = [], [], []
    for rows in row_blocks(*weights.shape):
        block = weights[rows] * (weights[rows] > np.minimum(threshold, floor * lightness[rows]))
        block += sliver
        block /= block.sum(axis=1, keepdims=True)
        kept = block > 0
        values.append(block[kept])
        columns.append(np.broadcast_to(cells, block.shape)[kept])
        counts.append(np.count_nonzero(kept, axis=1))
    starts = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
    return csr_array((np.concatenate(values), np.concatenate(columns), starts), problem.cost.shape)
