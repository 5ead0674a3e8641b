"""An infeasible-start primal-dual interior-point method, with Mehrotra's predictor-corrector.

`StandardForm` writes the bare problem, in units of ε, as

    minimise  c · x + Σ_k e_k x_k (log x_k − 1)  subject to  A x = b,  0 ≤ x ≤ upper,

where e_k is 1 for the plan's entries and 0 for the auxiliary variables. Each finite bound has a
slack s and a multiplier z, and E maps a step in x to the step in s: +1 for a lower bound and −1
for an upper one. The weighted central path is

    A x = b,    c + e log x = Aᵀ y + Eᵀ z,    s z = gap · weight.

For target products t, and with ρ the share of the primal residual to close, a Newton step solves

    D⁻¹ Δx − Aᵀ Δy = Aᵀ y − c − e log x + Eᵀ (t / s),    A Δx = ρ (b − A x),
    D⁻¹ = max(e, `LEAST_CURVATURE`) / x + |E|ᵀ (z / s),    Δz = t / s − z (1 + Δs / s),

through the normal equations in A D Aᵀ, which are factorised once for both of its solves.

1. The predictor has t = 0 and ρ = 1. The centring parameter σ is the square of the share of the
   gap that it would leave, kept within `CENTRING`.
2. The corrector has t = σ · gap · weight − α Δs Δz, from the predictor's step and its length α,
   and ρ = 1 − σ. It aims no lower than `FINAL_GAP`, and takes `REFINEMENTS` rounds of iterative
   refinement.
3. One step length serves all variables, by the fraction-to-boundary rule with `TO_BOUNDARY`.

The residual closes at the pace of the gap, so the feasible set needs no interior. If no plan
exists, y or Δy turns into a Farkas ray that proves it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from evenhand.core.arrays import FloatArray
from evenhand.transport.general.normalised import Duals, NormalisedProblem, Step
from evenhand.transport.numerics import ridge_cholesky, step_to_boundary

MOST_STEPS = 200
TO_BOUNDARY = 0.99
CENTRING = (0.02, 0.9)
REFINEMENTS = 2
# A variable without entropy has no curvature of its own, and would swamp its row's entries in D.
LEAST_CURVATURE = 1e-6
# An entry's barrier is weighted by its first value to this power, so that light cells are
# solved about as closely as heavy ones without cutting the steps short.
BARRIER_POWER = 0.7
# Relative to 1 + the cost: the gap to aim at, and one to accept once the steps stall.
FINAL_GAP, ACCEPTABLE_GAP = 1e-10, 1e-7
FINAL_ERROR, ACCEPTABLE_ERROR = 1e-10, 1e-8
# More acceptable steps than this, without reaching the final figures, count as a stall.
ACCEPTABLE_STEPS = 5
# A bound on v narrower than this, relative to the column's mass, is held as an equality.
NO_INTERIOR = 1e-12
# The constraints are dependent, so the normal equations need a ridge: the least that works.
RIDGE, RIDGE_GROWTH = 1e-15, 10
# Keeps a dual variable from growing without end to fix an error too small to matter, which would
# drown the lower bound in rounding.
DUAL_REGULARISATION = 1e-16


def interior_point_steps(normalised: NormalisedProblem) -> Iterator[Step]:
    form = StandardForm(normalised)
    point, (n, m) = InteriorPoint(form), form.plan_shape
    acceptable_steps = 0
    for _ in range(MOST_STEPS):
        direction = point.step()
        plan = form.grid(point.x)[:n, :m]
        error, gap = normalised.error(plan), point.gap() / point.size()
        acceptable = error < ACCEPTABLE_ERROR and gap < ACCEPTABLE_GAP
        acceptable_steps += acceptable
        final = error < FINAL_ERROR and gap < 3 * FINAL_GAP
        converged = acceptable and (final or acceptable_steps > ACCEPTABLE_STEPS)
        duals = form.duals(point.y)
        rays = () if error < FINAL_ERROR else (duals, form.duals(direction.y))
        yield Step(plan, duals, rays, max(error, gap), converged)


class StandardForm:
    """A x = b with 0 ≤ x ≤ upper, for a flat x: the allowed entries, then the range variables.

    In partial transport an extra column takes what the rows keep, and an extra row fills what
    the columns lack. Their entries have no cost and no entropy. A range variable is theta + γᵀv,
    between 0 and 2 theta. A's rows are the n row sums, the m column sums, and the m values of
    range − γᵀv.
    """

    def __init__(self, normalised: NormalisedProblem) -> None:
        self.plan_shape = n, m = normalised.cost.shape
        extra = (0, int(normalised.spare_target > 0)), (0, int(normalised.spare_source > 0))
        self.source = np.pad(normalised.source, extra[0], constant_values=normalised.spare_target)
        self.target = np.pad(normalised.target, extra[1], constant_values=normalised.spare_source)
        self.v, theta = np.pad(normalised.v, extra[0]), np.pad(normalised.theta, extra[1])
        self.bounded = np.pad(np.full(m, float(normalised.has_parity)), extra[1])
        """1 for each column with a bound on v."""
        capacity = np.pad(normalised.capacity, extra, constant_values=np.inf)
        capacity[n:, m:] = 0
        self.allowed, self.has_range = capacity > 0, theta > NO_INTERIOR * self.target
        self.entries = int(self.allowed.sum())
        ranges = np.zeros(self.has_range.sum())
        self.upper = np.concatenate([capacity[self.allowed], 2 * theta[self.has_range]])
        self.cost = np.concatenate([np.pad(normalised.cost, extra)[self.allowed], ranges])
        self.entropic = np.concatenate([np.pad(np.ones((n, m)), extra)[self.allowed], ranges])
        self.rhs = np.concatenate([self.source, self.target, theta * self.has_range])

    def grid(self, x: FloatArray) -> FloatArray:
        grid = np.zeros(self.allowed.shape)
        grid[self.allowed] = x[: self.entries]
        return grid

    def ranges(self, x: FloatArray) -> FloatArray:
        ranges = np.zeros_like(self.target)
        ranges[self.has_range] = x[self.entries :]
        return ranges

    def split(self, y: FloatArray) -> list[FloatArray]:
        return np.split(y, [len(self.source), len(self.source) + len(self.target)])

    def times(self, x: FloatArray) -> FloatArray:
        grid = self.grid(x)
        parity = self.ranges(x) - self.v @ grid * self.bounded
        return np.concatenate([grid.sum(axis=1), grid.sum(axis=0), parity])

    def transposed(self, y: FloatArray) -> FloatArray:
        rows, columns, parity = self.split(y)
        grid = Duals(rows, columns, parity * self.bounded).exponents(self.v)
        return np.concatenate([grid[self.allowed], parity[self.has_range]])

    def duals(self, y: FloatArray) -> Duals:
        (n, m), (rows, columns, parity) = self.plan_shape, self.split(y)
        return Duals(rows[:n], columns[:m], parity[:m])


class NormalEquations:
    """Solves A D Aᵀ y = r, for a positive diagonal D.

    Centring v within each column makes the columns' block diagonal, as the rows' is. The larger
    block is eliminated, and its Schur complement is factorised.
    """

    def __init__(self, form: StandardForm, diagonal: FloatArray) -> None:
        self._form = form
        grid = form.grid(diagonal)
        by_row, by_column, cross = grid.sum(axis=1), grid.sum(axis=0), grid
        self._mean = form.v @ grid / by_column * form.bounded
        if form.bounded.any():
            centred = (self._mean - form.v[:, None]) * form.bounded
            variance = (grid * centred**2).sum(axis=0) + form.ranges(diagonal)
            cross = np.hstack([grid, grid * centred])
            by_column = np.concatenate([by_column, variance + RIDGE * by_column])
        self._row_scale, self._column_scale = (
            (by_row + DUAL_REGULARISATION) ** -0.5,
            (by_column + DUAL_REGULARISATION) ** -0.5,
        )
        cross = cross * self._row_scale[:, None] * self._column_scale
        # Denormal products are slow.
        cross[np.abs(cross) < 1e-100] = 0
        self._tall = cross.shape[0] > cross.shape[1]
        self._cross = cross.T if self._tall else cross
        schur = np.eye(len(self._cross)) - self._cross @ self._cross.T
        self._factor = ridge_cholesky(lambda: schur.copy(order="F"), RIDGE, RIDGE_GROWTH)

    def solve(self, rhs: FloatArray) -> FloatArray:
        rows, columns, parity = self._form.split(rhs)
        m, used = len(columns), len(self._column_scale)
        rows = rows * self._row_scale
        columns = np.concatenate([columns, parity + self._mean * columns])[:used]
        columns *= self._column_scale
        small, large = (columns, rows) if self._tall else (rows, columns)
        small = cho_solve((self._factor, False), small - self._cross @ large, check_finite=False)
        large = large - small @ self._cross
        rows, columns = (large, small) if self._tall else (small, large)
        columns, parity = np.split(np.pad(columns * self._column_scale, (0, 2 * m - used)), 2)
        return np.concatenate([rows * self._row_scale, columns + self._mean * parity, parity])


@dataclass(frozen=True)
class Direction:
    x: FloatArray
    y: FloatArray
    slacks: FloatArray
    multipliers: FloatArray


class InteriorPoint:
    """y, and the bounds' s and z: first for x ≥ 0, then for x ≤ upper where that is finite."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self._capped = np.flatnonzero(np.isfinite(form.upper))
        x = _first_point(form)
        self._count = len(x)
        self.slacks = np.concatenate([x, (form.upper - x)[self._capped]])
        weight = np.concatenate([x, x[self._capped]]) ** BARRIER_POWER
        self._weight = weight / weight.sum()
        self.multipliers = (10 + form.cost.max()) * self.slacks.sum() * self._weight / self.slacks
        self.y = np.zeros_like(form.rhs)

    @property
    def x(self) -> FloatArray:
        return self.slacks[: self._count]

    def gap(self) -> float:
        return float(self.slacks @ self.multipliers)

    def size(self) -> float:
        return 1 + float(self.form.cost @ self.x)

    def step(self) -> Direction:
        form, x, slacks, multipliers = self.form, self.x, self.slacks, self.multipliers
        curvature = np.maximum(form.entropic, LEAST_CURVATURE) / x
        diagonal = 1 / (curvature + self._gathered(multipliers / slacks, 1))
        equations = NormalEquations(form, diagonal)
        descent = form.transposed(self.y) - form.cost - form.entropic * np.log(x)
        primal_residual = form.rhs - form.times(x)

        def towards(products: FloatArray, closed: float, refinements: int) -> Direction:
            aimed = products / slacks
            dx, dy = diagonal * (descent + self._gathered(aimed, -1)), np.zeros_like(self.y)
            for _ in range(1 + refinements):
                change = equations.solve(closed * primal_residual - form.times(dx))
                dx += diagonal * form.transposed(change)
                dy += change
            ds = np.concatenate([dx, -dx[self._capped]])
            return Direction(dx, dy, ds, aimed - multipliers * (1 + ds / slacks))

        gap = self.gap()
        affine = towards(np.zeros_like(slacks), 1.0, refinements=0)
        length = self._length(affine)
        reached = (slacks + length * affine.slacks) @ (multipliers + length * affine.multipliers)
        centring = min(max((reached / gap) ** 2, CENTRING[0]), CENTRING[1])
        aim = max(gap * centring, FINAL_GAP * self.size())
        products = aim * self._weight - length * affine.slacks * affine.multipliers
        # With no interior, a residual that closes faster than the gap makes the duals diverge.
        direction = towards(products, 1 - centring, REFINEMENTS)
        length = self._length(direction)
        self.slacks = slacks + length * direction.slacks
        self.multipliers = multipliers + length * direction.multipliers
        self.y = self.y + length * direction.y
        return direction

    def _gathered(self, by_bound: FloatArray, upper_sign: int) -> FloatArray:
        """Each variable's value at its lower bound, plus or minus that at its upper."""
        gathered = by_bound[: self._count].copy()
        gathered[self._capped] += upper_sign * by_bound[self._count :]
        return gathered

    def _length(self, direction: Direction) -> float:
        return step_to_boundary(
            TO_BOUNDARY, direction.slacks / self.slacks, direction.multipliers / self.multipliers
        )


def _first_point(form: StandardForm) -> FloatArray:
    """Roughly the right marginals on the allowed entries, and well inside every bound."""
    grid = np.outer(form.source, form.target) * form.allowed
    for _ in range(2):
        grid *= (form.source / grid.sum(axis=1))[:, None]
        grid *= form.target / grid.sum(axis=0)
    x: FloatArray = form.upper / 2
    x[: form.entries] = np.minimum(x[: form.entries], grid[form.allowed])
    return x
