"""The default solver: a damped, inexact Newton method on the dual, with ε-scaling.

With `Constraints`' basis b_i and inequalities A x ≤ h_j, the potentials φ_j of the columns, in
units of ε, define a plan whose rows sum to 1:

    W_ij = Q_j exp(b_i · φ_j − C_ij / ε) / Z_i.

The solver minimises the negated dual objective, with a log barrier on the multipliers λ > 0:

    F = Σ_i P_i log Z_i − Σ_j Q_j φ_j[0] + Σ_jk Q_j (h_j λ_jk − μ log λ_jk).

In a column of equalities φ_j is free, and there is no λ_j. In a column with slack,
φ_j[1:] = −(Aᵀ λ_j)[1:]. Under a budget τ, the last sum runs over both sides of each inequality
with τ in place of h_j, and φ_j follows the net multiplier.

Each step has three parts.

1. Direction. It solves the system in `newton_system` with K_ij = P_i W_ij. The Levenberg-Marquardt
   damping δ_j is a factor times the larger of the column's residual and the mean residual, cut
   to 1, so that it bounds early steps and fades near the optimum. The factor shrinks by
   `DAMPING_DECREASE` after a full step, and grows by 1 / length after a shorter one. The relative
   tolerance of the linear solve is the worst residual, kept within `LINEAR_TOLERANCES`.
2. Line search. Armijo backtracking accepts a step that achieves `ARMIJO` of the predicted
   decrease, to within `ROUNDING`, and that does not make any column's residual much worse.
3. Continuation. ε starts at `FIRST_EPSILON` of the cost's range, and falls geometrically to the
   problem's own whenever the residuals are small enough. μ falls with the complementarity and the
   residual, until the barrier adds only about `FINAL_BARRIER_GAP` · min(ε, 1) to the objective.
   Sinkhorn sweeps restore the columns' masses after each change of ε.

A warm start skips the ε-scaling. Either kind of start gives up after a fixed number of steps.
"""

from collections.abc import Iterator
from itertools import takewhile
from math import ceil, log

import numpy as np
from scipy.linalg.blas import dgemm

from evenhand.core.arrays import FloatArray
from evenhand.transport.numerics import LOG_FLOOR, row_blocks
from evenhand.transport.parity.constraints import Constraints, Iterate
from evenhand.transport.parity.newton_system import (
    Barrier,
    ColumnBlocks,
    Direction,
    Hessian,
    SchurSolver,
    newton_direction,
)
from evenhand.transport.parity.problem import Problem

# Past these counts the method has stalled, and the next one is likely to finish sooner.
MOST_STEPS, MOST_WARM_STEPS = 70, 20
# Costs that span this many ε make nearly a linear programme, which suits the interior point.
WIDEST_COST_RANGE = 3e4
# A larger first residual or a shorter step shows a warm start so far off that ε-scaling is faster.
WARM_RESIDUAL, WARM_STEP_LENGTH = 0.2, 0.2
# The first μ of a warm start, relative to that of ε-scaling.
WARM_MU = 0.01

FIRST_EPSILON = 1 / 16
# The least ratio of one ε to the last. Parity makes the path bend more, so its stages are smaller.
EPSILON_RATIO, EPSILON_RATIO_WITH_PARITY = 0.4, 0.65
# The mean and the worst residual below which ε may fall.
STAGE_RESIDUAL, STAGE_WORST_RESIDUAL = 0.2, 2
# An error left at one ε takes ever longer to fix at the next, so the mean residual must also be
# below this many times ε over the cost's range.
STAGE_RESIDUAL_PER_EPSILON = 30

# μ falls only after a step this long, and not below these shares of the complementarity, of the
# residual per inequality and, until the last ε, of the stage's tolerance per inequality.
MU_STEP_LENGTH = 0.4
MU_PER_COMPLEMENTARITY, MU_PER_RESIDUAL, MU_PER_STAGE_TOLERANCE = 0.015, 0.06, 0.05
FINAL_BARRIER_GAP = 1e-8
# The mean and the worst residual below which a plan is certified.
FINAL_RESIDUAL, FINAL_WORST_RESIDUAL = 1e-9, 5e-8

# The damping factor: at the start, at least after a change of ε, and its bounds.
FIRST_DAMPING, STAGE_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.1, 0.012, 1e-9, 10
DAMPING_DECREASE, MOST_DAMPING_INCREASE = 0.3, 8
# Keeps a column's block definite when its residual is zero.
RIDGE = 1e-14
LINEAR_TOLERANCES = (0.01, 0.1)

ARMIJO = 1e-4
ROUNDING = 1e-14
SHORTEST_STEP = 1e-9

SINKHORN_SWEEPS = 4
# Sinkhorn sweeps also precede a step if the log of a column's mass is off by more than this.
LARGEST_LOG_MASS_ERROR = 0.4
# Logs that move by less than this can neither overflow nor come near the floor.
SAFE_SHIFT = 60.0


def epsilon_scaling_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    """Start where ε is so large that the plan is near the product of its marginals."""
    cost_range = float(np.ptp(problem.cost))
    if cost_range > WIDEST_COST_RANGE * problem.epsilon:
        return
    mu = 1 / constraints.inequality_count
    barrier = Barrier.centred(constraints, mu)
    epsilon = max(problem.epsilon, FIRST_EPSILON * cost_range)
    newton = DualNewton(LogDomainPlan(problem, constraints, epsilon, barrier.potentials()), barrier)
    yield from _follow_path(newton, problem.epsilon, cost_range, mu, MOST_STEPS)


def warm_start_iterates(
    problem: Problem, constraints: Constraints, multipliers: FloatArray
) -> Iterator[Iterate]:
    """Start from the stored multipliers of the same problem at another parity value."""
    if multipliers.shape != (len(problem.target), 1 + len(constraints.pairs)):
        return
    mu = WARM_MU / constraints.inequality_count
    potentials, barrier = _warm_start(multipliers / problem.epsilon, constraints, mu)
    newton = DualNewton(LogDomainPlan(problem, constraints, problem.epsilon, potentials), barrier)
    if newton.residual < WARM_RESIDUAL:
        iterates = _follow_path(newton, problem.epsilon, 0.0, mu, MOST_WARM_STEPS)
        yield from takewhile(lambda _: newton.length > WARM_STEP_LENGTH, iterates)


def _warm_start(
    stored: FloatArray, constraints: Constraints, mu: float
) -> tuple[FloatArray, Barrier]:
    """Potentials and a barrier near stored multipliers (in units of ε), but off the boundary."""
    by_mass, by_pair = stored[constraints.used, 0], stored[constraints.used, 1:]
    potentials = -by_pair @ constraints.pairs
    potentials[:, 0] += by_mass
    barrier, has_slack = Barrier.centred(constraints, mu), constraints.has_slack
    if barrier.multipliers.size:
        if constraints.budget is None:
            by_side = by_pair[None, has_slack]
        else:
            net = (by_pair - by_pair[:, constraints.reverse])[:, constraints.inequality_pairs]
            by_side = np.stack([net - net.min(axis=0), net.max(axis=0) - net])
        multipliers = barrier.multipliers + by_side
        barrier = Barrier(constraints, multipliers, mu / multipliers)
        potentials[has_slack, 1:] = -barrier.net_multipliers() @ constraints.inequalities[:, 1:]
    return potentials, barrier


def _follow_path(
    newton: "DualNewton", epsilon: float, cost_range: float, mu: float, steps: int
) -> Iterator[Iterate]:
    """Take Newton steps while ε and μ fall to their final values."""
    plan, constraints = newton.plan, newton.barrier.constraints
    count = constraints.inequality_count
    # The barrier adds about ε · μ · count to the objective.
    final_mu = FINAL_BARRIER_GAP / count / max(1, epsilon)
    ratio = EPSILON_RATIO_WITH_PARITY if len(constraints.centre) > 1 else EPSILON_RATIO
    for _ in range(steps):
        tolerance = min(
            STAGE_RESIDUAL,
            STAGE_RESIDUAL_PER_EPSILON * plan.epsilon / max(cost_range, plan.epsilon),
        )
        stage_done = newton.residual < tolerance and newton.worst_residual < STAGE_WORST_RESIDUAL
        if plan.epsilon > epsilon and stage_done:
            stages = max(1, ceil(log(epsilon / plan.epsilon, ratio)))
            newton.lower_epsilon(epsilon * (plan.epsilon / epsilon) ** (1 - 1 / stages))
        last_stage = plan.epsilon == epsilon
        if newton.length > MU_STEP_LENGTH:
            aim = max(
                MU_PER_COMPLEMENTARITY * newton.barrier.complementarity(),
                MU_PER_RESIDUAL * newton.residual / count,
            )
            least = final_mu if last_stage else MU_PER_STAGE_TOLERANCE * tolerance / count
            mu = max(min(mu, aim), least)
        newton.step(mu)
        feasible = newton.residual < FINAL_RESIDUAL and newton.worst_residual < FINAL_WORST_RESIDUAL
        converged = last_stage and feasible and newton.barrier.complementarity() < 3 * final_mu
        multipliers = newton.barrier.net_multipliers()
        yield Iterate(
            plan.weights, plan.potentials, constraints, multipliers, newton.residual, converged
        )


class DualNewton:
    """Damped Newton steps on F, for the plan's current ε and a given μ."""

    def __init__(self, plan: "LogDomainPlan", barrier: Barrier) -> None:
        self.plan, self.barrier = plan, barrier
        self.length = 1.0
        """Of the last step, as a share of the full Newton step."""
        self._damping_factor = FIRST_DAMPING
        self._hessian = Hessian(plan.source, barrier.constraints, plan.weights)
        self._solver = SchurSolver(len(plan.source))
        self._balance()

    def lower_epsilon(self, epsilon: float) -> None:
        self.barrier = self.barrier.scaled(self.plan.epsilon / epsilon)
        self.plan.lower_epsilon(epsilon)
        self._damping_factor = max(self._damping_factor, STAGE_DAMPING)
        self._balance()

    def step(self, mu: float) -> None:
        """Move towards the point of the central path where λ s = μ."""
        if np.abs(np.log(self._moments[:, 0, 0])).max() > LARGEST_LOG_MASS_ERROR:
            self._balance()
        residuals = np.minimum(np.maximum(self._residuals, self.residual), 1)
        damping = self._damping_factor * residuals + RIDGE
        blocks = ColumnBlocks(self._moments, self._moments[:, 0], damping, self.barrier, mu)
        tightest, loosest = LINEAR_TOLERANCES
        tolerance = min(max(self.worst_residual, tightest), loosest)
        self._line_search(newton_direction(self._hessian, blocks, mu, self._solver, tolerance), mu)
        change = min(1 / self.length, MOST_DAMPING_INCREASE)
        factor = self._damping_factor * (DAMPING_DECREASE if self.length == 1 else change)
        self._damping_factor = min(max(factor, LEAST_DAMPING), MOST_DAMPING)

    def _balance(self) -> None:
        self.plan.sinkhorn(SINKHORN_SWEEPS)
        self._measure(self.barrier)

    def _measure(self, barrier: Barrier) -> None:
        self._moments = self._hessian.second_moments()
        self._residuals = barrier.residuals(self._moments[:, 0])
        self.worst_residual = float(self._residuals.max())
        self.residual = float(self.plan.target @ self._residuals) + barrier.budget_residual()

    def _line_search(self, direction: Direction, mu: float) -> None:
        plan, barrier, constraints = self.plan, self.barrier, self.barrier.constraints
        multipliers, multiplier_step = barrier.multipliers, direction.multipliers
        gradient = self._moments[:, 0] - constraints.centre
        slope = plan.target @ (gradient * direction.potentials).sum(axis=1)
        slope += barrier.objective_change(multiplier_step, multiplier_step / multipliers, mu)
        magnitude = 1 + abs(barrier.objective_change(multipliers, np.zeros_like(multipliers), mu))
        # A light column hardly affects F, so its residual is bounded separately.
        largest_residual = max(3, 2 * self.worst_residual)
        self.length = 1.0
        while self.length > SHORTEST_STEP:
            moved, clipped = barrier.moved(multiplier_step, self.length, mu)
            step = self.length * direction.potentials
            step[constraints.has_slack] -= clipped @ constraints.inequalities
            by_row = plan.try_step(step)
            increase = plan.source @ by_row - plan.target @ step[:, 0]
            increase += barrier.objective_change(
                moved.multipliers - multipliers, np.log(moved.multipliers / multipliers), mu
            )
            noise = ROUNDING * (magnitude + plan.source @ np.abs(by_row))
            if increase <= ARMIJO * self.length * min(slope, 0) + noise:
                self._measure(moved)
                if self.worst_residual <= largest_residual:
                    plan.accept(step, by_row)
                    self.barrier = moved
                    return
            self.length *= 0.5 if self.length > 0.2 else 0.25
        raise FloatingPointError("No step along the Newton direction improves the dual objective.")


class LogDomainPlan:
    """W and log W, (n, m), both updated in place.

    Steps are added to log W, which is never rebuilt from the potentials. Rounding at the size
    of C / ε thus acts as a tiny fixed change of the cost, not as noise in the constraints.
    """

    def __init__(
        self, problem: Problem, constraints: Constraints, epsilon: float, potentials: FloatArray
    ) -> None:
        self.source, self.target, self.basis = problem.source, constraints.target, constraints.basis
        self.epsilon, self.potentials = epsilon, potentials
        shape = (len(self.source), len(self.target))
        self.weights, self._logs = np.empty(shape), np.empty(shape)
        self._blocks = list(row_blocks(*shape))
        for rows in self._blocks:
            self._logs[rows] = problem.cost[rows][:, constraints.used] / -epsilon
            self._logs[rows] += np.log(self.target) + self.basis[rows] @ potentials.T
        self._renormalise()

    def try_step(self, step: FloatArray) -> FloatArray:
        """Set the weights to those after `step`, and give the change (n,) in each log Z_i."""
        log_change = np.empty_like(self.source)
        across = np.ascontiguousarray(step.T)
        bounded = (np.abs(self.basis) @ np.abs(step).max(axis=0)) < SAFE_SHIFT
        for rows in self._blocks:
            block = np.dot(self.basis[rows], across, out=self.weights[rows])
            block += self._logs[rows]
            log_change[rows] = _softmax(block, bounded=bool(bounded[rows].all()))
        return log_change

    def accept(self, step: FloatArray, log_change: FloatArray) -> None:
        """Keep the step that was tried last."""
        self.potentials = self.potentials + step
        ones = np.ones((len(step), 1))
        self._add_to_logs(np.column_stack([self.basis, -log_change]), np.hstack([step, ones]))

    def sinkhorn(self, sweeps: int) -> None:
        """Sinkhorn sweeps. They fix a column's mass at once however far off, unlike Newton."""
        by_row = np.ones_like(self.source)
        for _ in range(sweeps):
            by_column = self.target / ((self.source * by_row) @ self.weights)
            by_row = 1 / (self.weights @ by_column)
        shift, row_shift = np.log(by_column), np.log(by_row)
        self.potentials[:, 0] += shift
        self._shift_logs(row_shift, shift)
        if np.abs(shift).max() < SAFE_SHIFT / 4:
            self.weights *= by_column
            self.weights *= by_row[:, None]
            return
        # So large a shift could bring back a weight that had stopped at the floor.
        for rows in self._blocks:
            np.exp(np.maximum(self._logs[rows], LOG_FLOOR), out=self.weights[rows])

    def lower_epsilon(self, epsilon: float) -> None:
        """Lower ε, keeping the potentials fixed in units of cost."""
        factor = self.epsilon / epsilon
        self.epsilon = epsilon
        self.potentials = self.potentials * factor
        self._shift_logs(np.zeros_like(self.source), (1 - factor) * np.log(self.target), factor)
        self._renormalise()

    def _renormalise(self) -> None:
        totals = np.empty_like(self.source)
        for rows in self._blocks:
            self.weights[rows] = self._logs[rows]
            totals[rows] = _softmax(self.weights[rows])
        self._logs -= totals[:, None]

    def _shift_logs(self, by_row: FloatArray, by_column: FloatArray, kept: float = 1) -> None:
        left = np.column_stack([by_row, np.ones_like(by_row)])
        self._add_to_logs(left, np.column_stack([np.ones_like(by_column), by_column]), kept)

    def _add_to_logs(self, left: FloatArray, right: FloatArray, kept: float = 1) -> None:
        """logs = kept · logs + left rightᵀ, in place and in one pass."""
        right = np.asfortranarray(right)
        for rows in self._blocks:
            dgemm(1.0, right, left[rows].T, kept, self._logs[rows].T, overwrite_c=True)


def _softmax(block: FloatArray, *, bounded: bool = False) -> FloatArray:
    """Turn each row of logits into weights, in place, and give its log-sum-exp.

    `bounded` says that each row's largest logit is near enough to 0 not to need subtracting.
    """
    peak: FloatArray | float = 0.0
    if not bounded:
        peak = block.max(axis=1)
        block -= np.asarray(peak)[:, None]
    np.exp(block.clip(LOG_FLOOR, None, out=block), out=block)
    total = block @ np.ones(block.shape[1])
    block *= (1 / total)[:, None]
    log_total: FloatArray = peak + np.log(total)
    return log_total
