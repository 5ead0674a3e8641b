"""Penalised logistic regression on a group model's terms, with leave-one-out predictions.

With coefficients β, and logits z = X β, it maximises

    t · β − Σ_i w_i log(1 + exp z_i) − ½ Σ_b λ_b ‖β_b‖²,

where t = Xᵀ (w y) for labels y. Each block b has its own ridge λ_b: a feature's levels, or a
curve's trend, or its increments. Newton steps on β alternate with Fellner–Schall updates of the
ridges, which climb their marginal likelihood, so that a feature which says nothing of the group
fades out.

Leave-one-out logits come from one Newton step (Rad and Maleki's approximation): with the leverage
h_i = x_iᵀ H⁻¹ x_i, they are z_i − h_i w_i (y_i − p_i) / (1 − h_i w_i p_i (1 − p_i)).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from evenhand.core.arrays import FloatArray
from evenhand.serving.group_model import GroupModel, Located, Lookup, Term, sigmoid

_MOST_STEPS = 40
_STEPS_WITH_NEW_RIDGES = 10
_LOGIT_TOLERANCE = 1e-3
# A weak prior on each ridge: as if this many more coefficients had been seen, of this variance.
_PRIOR_COUNT, _PRIOR_VARIANCE = 0.5, 0.02
_LEVERAGES_AT_ONCE = 4096


class Design:
    """X = B T. B (rows, slots) is sparse: each row has a 1 in its level, or weights on two knots.

    T (slots, coefficients) turns coefficients into the value of each slot. After a term's own slots
    comes one for typical rows, whose value T holds at the mean of the others.
    """

    def __init__(
        self, terms: Sequence[Term], located: Sequence[Located], weights: FloatArray
    ) -> None:
        self._terms = terms
        bases = [_basis(term, own) for term, own in zip(terms, located, strict=True)]
        intercept = sparse.csr_array(np.ones((len(weights), 1)))
        self.basis: Any = sparse.hstack([intercept, *bases], format="csr")
        self.starts = np.cumsum([1, *(basis.shape[1] for basis in bases)])
        maps, blocks = [sparse.csr_array([[1.0]])], [[0]]
        for place, (term, basis) in enumerate(zip(terms, bases, strict=True)):
            usage = (weights @ basis)[:-1]
            own, trend = _coefficients_to_values(term, usage)
            typical = usage @ own / max(usage.sum(), 1e-300)
            maps.append(sparse.vstack([own, sparse.csr_array(typical[None, :])], format="csr"))
            blocks.append([2 * place + 1 + (column >= trend) for column in range(own.shape[1])])
        self.to_values: Any = sparse.block_diag(maps, format="csr")
        self.blocks = np.concatenate(blocks).astype(np.int64)
        self._transposed = self.basis.T.tocsr()

    def logits(self, coefficients: FloatArray) -> FloatArray:
        logits: FloatArray = self.basis @ (self.to_values @ coefficients)
        return logits

    def totals(self, amounts: FloatArray) -> FloatArray:
        """Xᵀ amounts."""
        totals: FloatArray = self.to_values.T @ (self._transposed @ amounts)
        return totals

    def slot_totals(self, by_term: Sequence[FloatArray], overall: FloatArray) -> FloatArray:
        """The mean of Bᵀ y, where each term has its own y (rows, k), and the intercept
        `overall`."""
        spans = zip(self.starts[:-1], self.starts[1:], by_term, strict=True)
        means = [self._transposed[start:stop] @ own / len(own) for start, stop, own in spans]
        return np.vstack([overall, *means])

    def gram(self, weights: FloatArray) -> FloatArray:
        """Xᵀ diag(weights) X."""
        scaled = self._transposed.copy()
        scaled.data *= weights[scaled.indices]
        half = self.to_values.T @ (scaled @ self.basis).toarray()
        gram: FloatArray = self.to_values.T @ half.T
        return gram

    def leverages(self, covariance: FloatArray) -> FloatArray:
        by_slot = self.to_values @ (self.to_values @ covariance).T
        rows = range(0, self.basis.shape[0], _LEVERAGES_AT_ONCE)
        parts = (self.basis[top : top + _LEVERAGES_AT_ONCE] for top in rows)
        return np.concatenate([part.multiply(part @ by_slot).sum(axis=1) for part in parts])

    def model(self, coefficients: FloatArray) -> GroupModel:
        """From (coefficients, logits). Each term is centred on its typical value."""
        first, *by_term = np.split(self.to_values @ coefficients, self.starts[:-1])
        terms = [
            replace(t, values=own[:-1] - own[-1])
            for t, own in zip(self._terms, by_term, strict=True)
        ]
        return GroupModel(first[0] + sum(own[-1] for own in by_term), tuple(terms))


def _basis(term: Term, located: Located) -> sparse.csr_array:
    typical, count = len(term.values), len(located.slots)
    slots = np.where(located.slots < 0, typical, located.slots)
    if located.fractions is None:
        return sparse.csr_array((np.ones(count), slots, np.arange(count + 1)), (count, typical + 1))
    fractions = np.where(located.slots < 0, 0, located.fractions)
    entries = np.column_stack([1 - fractions, fractions]).ravel()
    columns = np.column_stack([slots, np.minimum(slots + 1, typical)]).ravel()
    basis = sparse.csr_array((entries, columns, 2 * np.arange(count + 1)), (count, typical + 1))
    basis.eliminate_zeros()
    return basis


def _coefficients_to_values(term: Term, usage: FloatArray) -> tuple[sparse.csr_array, int]:
    """(slots, coefficients), and how many of the coefficients are a trend."""
    size = len(usage)
    if isinstance(term, Lookup):
        return sparse.eye_array(size, format="csr")[:, np.flatnonzero(usage)], 0
    increments = np.tri(size, size - 1, -1)
    return sparse.csr_array(np.column_stack([np.linspace(-0.5, 0.5, size), increments])), 1


@dataclass(frozen=True)
class LogisticFit:
    coefficients: FloatArray
    logits: FloatArray
    covariance: FloatArray
    """H⁻¹."""


def fit_logistic(
    design: Design, weights: FloatArray, totals: FloatArray, least_ridge: float
) -> LogisticFit:
    """`totals` is t, whose first entry is the weight of the positive labels."""
    blocks, count = design.blocks, len(design.blocks)
    share = np.clip(totals[0] / weights.sum(), 1e-6, 1 - 1e-6)
    coefficients = np.zeros(count)
    coefficients[0] = np.log(share / (1 - share))
    ridges = np.where(blocks == 0, 1e-6, max(2.0, least_ridge))

    def objective(trial: FloatArray, logits: FloatArray) -> float:
        return float(totals @ trial - weights @ np.logaddexp(0, logits) - ridges @ trial**2 / 2)

    logits = design.logits(coefficients)
    for step in range(_MOST_STEPS):
        chances = sigmoid(logits)
        hessian = design.gram(weights * chances * (1 - chances)) + np.diag(ridges)
        covariance = cho_solve(
            cho_factor(hessian, check_finite=False), np.eye(count), check_finite=False
        )
        change = covariance @ (totals - design.totals(weights * chances) - ridges * coefficients)
        moved, before = design.logits(change), objective(coefficients, logits)
        while (
            objective(coefficients + change, logits + moved) < before and np.abs(moved).max() > 1e-6
        ):
            change, moved = change / 2, moved / 2
        coefficients, logits = coefficients + change, logits + moved
        if 0 < step <= _STEPS_WITH_NEW_RIDGES:
            degrees = np.bincount(blocks, 1 - ridges * np.diag(covariance)) + _PRIOR_COUNT
            squares = np.bincount(blocks, coefficients**2) + _PRIOR_COUNT * _PRIOR_VARIANCE
            ridges = np.where(blocks == 0, 1e-6, np.maximum(degrees / squares, least_ridge)[blocks])
        elif step and np.abs(moved).max() < _LOGIT_TOLERANCE:
            break
    return LogisticFit(coefficients, logits, covariance)


def left_out_logits(
    design: Design, fit: LogisticFit, weights: FloatArray, labels: FloatArray
) -> FloatArray:
    chances, influence = sigmoid(fit.logits), design.leverages(fit.covariance) * weights
    return fit.logits - influence * (labels - chances) / np.maximum(
        1 - influence * chances * (1 - chances), 1e-3
    )
