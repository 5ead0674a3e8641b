"""From the dense plan to the sparse weights that are stored."""

import numpy as np
from scipy.sparse import csr_array

from evenhand.transport.constraints import Constraints
from evenhand.transport.plan import row_blocks
from evenhand.transport.problem import FloatArray, Problem


def pruned(
    problem: Problem, constraints: Constraints, weights: FloatArray, threshold: float
) -> csr_array:
    """Drop each weight that is under `threshold` of its row and of its column's every share."""
    measures = np.vstack([problem.source, *problem.families])
    heaviest = measures.max(axis=0)[:, None]
    lightest = (measures @ weights).min(axis=0)
    cells = np.flatnonzero(constraints.used).astype(np.int32)
    values, columns, counts = [], [], []
    for rows in row_blocks(*weights.shape):
        block = weights[rows]
        kept = block > threshold * np.minimum(1, lightest / heaviest[rows])
        count = kept.sum(axis=1)
        values.append(block[kept] / np.repeat(block.sum(axis=1, where=kept), count))
        columns.append(np.broadcast_to(cells, block.shape)[kept])
        counts.append(count)
    starts = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
    return csr_array((np.concatenate(values), np.concatenate(columns), starts), problem.cost.shape)
