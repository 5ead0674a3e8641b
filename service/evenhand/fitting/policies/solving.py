"""Finding the rule that keeps a promise on the corrected estimates, at the least cost.

The solver works with smoothed decisions and the uncorrected rates. The difference between those and
the corrected rates of the real decisions is the shift. Each round solves under the current shift,
measures the new one, and moves towards it with Aitken's relaxation. Whole records cannot be split,
so the rounds end at the cheapest rule that was seen to keep the promise.

For `confidence`, each constraint is tightened by z standard errors, with the least z at which all
of them hold together in that share of simulated truths.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.special import ndtri

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.fitting.policies.estimates import Estimator, simulated_rates
from evenhand.transport.outcomes.newton import proximal_step
from evenhand.transport.outcomes.problem import OutcomeProblem, RateConstraints

# Relative to a typical record's distance from a cut-off. A start from zero takes the larger first.
_EPSILONS = (0.3, 0.08, 0.02)
_MOST_ROUNDS = 40
_ROUNDS_WITH_NEW_MARGINS = 5
# If no rule has kept the promise by this round, each further one aims further inside it.
_PATIENT_ROUNDS = 12
_RELAXATION_RANGE = 0.1, 2.5
# A margin may take this much of the room between the promise and exact parity.
MOST_OF_THE_ROOM = 0.95
_DRAWS = 2000
# A `min_ratio` this near to 1 is a promise of equality, as is a `max_tv` of a tenth of this.
_NO_ROOM = 0.005
# How far apart rates may be that are promised to be equal: the first always, and up to the second
# if records that are exactly alike, and so cannot be parted, count for that much.
EQUALITY_TOLERANCE, _WIDEST_TOLERANCE = 0.005, 0.05
# No constraint is met more nearly than this part of the share that passes.
_FINEST_RESOLUTION = 3e-4


@dataclass(frozen=True)
class Promise:
    kind: str
    value: float | None
    confidence: float
    shares: FloatArray | None
    """(cut-offs,): the shares of the records that must pass, if they are fixed."""

    @property
    def ratio(self) -> float:
        """ρ of the promise, read as R_t − ρ R_s ≥ −τ."""
        return self.value if self.kind == "min_ratio" and self.value is not None else 1.0

    @property
    def allowance(self) -> float:
        """τ."""
        return self.value if self.kind == "max_tv" and self.value is not None else 0.0


@dataclass(frozen=True)
class Rule:
    theta: FloatArray
    """(cut-offs, groups + 1), with the offsets in its last column."""
    constraints: RateConstraints
    """With their margins: first the promise's, and then those of the shares."""
    multipliers: FloatArray
    rates: FloatArray
    passing: FloatArray
    tolerance: float = 0.0
    """By how much the promise may be missed. It is 0 unless the promise is one of equality."""
    share_tolerance: float = 0.0
    """By how much a fixed share may be exceeded."""


class Pairs:
    """The promise's constraints: one for each cut-off and ordered pair (s, t) of groups."""

    def __init__(self, promise: Promise, shape: tuple[int, int]) -> None:
        self.promise, self._shape = promise, shape
        pairs = np.array(list(permutations(range(shape[1] - 1), 2)))
        starts = shape[1] * np.arange(shape[0])[:, None]
        self.ahead, self.behind = (starts + pairs[:, 0]).ravel(), (starts + pairs[:, 1]).ravel()
        self.plain = self.tightened(np.zeros(len(self.ahead)))

    def tightened(self, margins: FloatArray) -> RateConstraints:
        """A margin is a part of the room between the promise and exact parity, from 0 to 1."""
        ratios = self.promise.ratio + margins * (1 - self.promise.ratio)
        matrix, rows = np.zeros((len(margins), np.prod(self._shape))), np.arange(len(margins))
        matrix[rows, self.behind], matrix[rows, self.ahead] = 1, -ratios
        return RateConstraints(matrix, -self.promise.allowance * (1 - margins))

    def room(self, rates: FloatArray) -> FloatArray:
        """Each constraint's slack at exact parity."""
        ahead = rates.ravel()[self.ahead].clip(1e-9)
        room: FloatArray = (1 - self.promise.ratio) * ahead + self.promise.allowance
        return room

    def slacks(self, truths: FloatArray) -> FloatArray:
        """(draws, constraints), for flattened rates."""
        ratio, allowance = self.promise.ratio, self.promise.allowance
        slacks: FloatArray = truths[:, self.behind] - ratio * truths[:, self.ahead] + allowance
        return slacks

    def margins(self, rates: FloatArray, covariance: FloatArray, active: BoolArray) -> FloatArray:
        """Those that the confidence asks for, however little room there is."""
        slacks, truths = self.plain.slacks(rates), simulated_rates(rates, covariance, _DRAWS)
        errors = np.sqrt(((self.plain.matrix @ covariance) * self.plain.matrix).sum(axis=1)) + 1e-12
        falls = (slacks - self.slacks(truths)) / errors
        # An inactive constraint has room of its own, and needs z only for a fall beyond that.
        needed = np.where(active | (falls > slacks / errors), falls, -np.inf).max(axis=1)
        alone = float(ndtri(self.promise.confidence))
        together = float(np.quantile(needed.clip(-9), self.promise.confidence))
        # At even odds, the draws' own noise must not put a margin on a single constraint.
        z = max(together, alone) if alone or together > 0.1 else 0.0
        margins: FloatArray = z * errors / self.room(rates)
        return margins


def find_rule(
    estimator: Estimator,
    promise: Promise,
    offsets: FloatArray,
    start: Rule | None = None,
    rounds: int = _MOST_ROUNDS,
) -> Rule | None:
    """None if no rule was found to keep the promise.

    `offsets` (cut-offs,) move each cut-off half way to the next score below it, if many records are
    exactly on it. Lowering those would otherwise cost nothing, and all would go at once.
    """
    search = _Search(estimator, promise, offsets)
    rule = search.run(start, rounds)
    if rule is None and search.margins.any():
        # The promise itself may be within reach. The report then says how sure it is.
        rule = _Search(estimator, promise, offsets, with_margins=False).run(None, rounds)
    return rule


class _Search:
    def __init__(
        self,
        estimator: Estimator,
        promise: Promise,
        offsets: FloatArray,
        *,
        with_margins: bool = True,
    ) -> None:
        self._estimator, self._promise, records = estimator, promise, estimator.records
        self._shape = len(records.margins), len(records.densities)
        self._problem = replace(records, margins=records.margins + offsets[:, None])
        self._offsets = np.zeros(self._shape)
        self._offsets[:, -1] = offsets
        self._pairs = Pairs(promise, self._shape)
        self._count = len(self._pairs.ahead)
        self.margins = np.zeros(self._count)
        self._before = self._rule(np.zeros(len(self._constraints().bounds)), np.zeros(self._shape))
        self._resolution = _resolution(records, self._constraints(), self._before.rates[:, -1])
        self._tolerance, self._share_tolerance = _tolerances(records)
        self._exact = 1 - promise.ratio < _NO_ROOM and promise.allowance < _NO_ROOM / 10
        self._noisy = with_margins and estimator.survey is not None and not self._exact

    def run(self, start: Rule | None, rounds: int) -> Rule | None:
        rule = self._before
        self._renew_margins(rule)
        if self._constraints().slacks(rule.rates).min() >= -1e-12:
            return replace(rule, constraints=self._constraints())
        rule = start if start is not None and start.multipliers.any() else rule
        epsilons = _EPSILONS[-1:] if rule.multipliers.any() else _EPSILONS
        theta = (rule.multipliers @ rule.constraints.matrix).reshape(self._shape)
        shift = rule.rates - self._problem.rates(
            self._problem.smooth_passing(theta, _EPSILONS[-1])[0]
        )
        multipliers, relaxation, inset = rule.multipliers, _Aitken(), 0.6
        best: tuple[float, Rule | None] = np.inf, None
        for count in range(1, rounds + 1):
            constraints = self._constraints()
            aim = (
                constraints.bounds - constraints.matrix @ shift.ravel() + self._insets(rule, inset)
            )
            for epsilon in epsilons:
                multipliers, smooth = proximal_step(
                    self._problem, RateConstraints(constraints.matrix, aim), epsilon, multipliers
                )
            epsilons = _EPSILONS[-1:]
            theta = (multipliers @ constraints.matrix).reshape(self._shape) + self._offsets
            rule = self._rule(multipliers, theta)
            shift = shift + relaxation.step(rule.rates - smooth - shift)
            if count <= _ROUNDS_WITH_NEW_MARGINS and self._renew_margins(rule):
                continue
            merit, close = self._judge(rule)
            best = min(best, (merit, rule), key=lambda pair: pair[0])
            if close:
                break
            if best[1] is None and count >= _PATIENT_ROUNDS:
                inset *= 1.5
        return best[1] and replace(
            best[1],
            tolerance=self._tolerance if self._exact else 0.0,
            share_tolerance=0.0 if self._promise.shares is None else self._share_tolerance,
        )

    def _constraints(self) -> RateConstraints:
        parity, shares = self._pairs.tightened(self.margins), self._promise.shares
        if shares is None:
            return parity
        overall = np.kron(np.eye(self._shape[0]), np.eye(self._shape[1])[-1])
        matrix = np.vstack([parity.matrix, overall, -overall])
        return RateConstraints(matrix, np.concatenate([parity.bounds, shares, -shares]))

    def _rule(self, multipliers: FloatArray, theta: FloatArray) -> Rule:
        passing = self._estimator.records.passing(theta)
        rates = self._estimator.rates(theta, passing)
        return Rule(theta, self._constraints(), multipliers, rates, passing)

    def _renew_margins(self, rule: Rule) -> bool:
        """Whether they have changed enough to matter."""
        if not self._noisy:
            return False
        covariance = self._estimator.covariance(rule.theta, rule.passing, rule.rates)
        margins = self._pairs.margins(rule.rates, covariance, rule.multipliers[: self._count] > 0)
        margins = np.minimum(margins, MOST_OF_THE_ROOM)
        if np.abs(margins - self.margins).max() < 0.01:
            return False
        self.margins = margins
        return True

    def _insets(self, rule: Rule, scale: float) -> FloatArray:
        """How far inside each inequality to aim, so as to land on its right side."""
        insets = np.zeros(len(self._resolution))
        if not self._exact:
            left = (1 - self.margins) * self._pairs.room(rule.rates)
            insets[: self._count] = np.minimum(scale * self._resolution[: self._count], 0.8 * left)
        return insets

    def _judge(self, rule: Rule) -> tuple[float, bool]:
        """A rule's cost, with penalties, and whether it is as near to the optimum as records
        allow."""
        slacks, count = rule.constraints.slacks(rule.rates), self._count
        missed = -self._pairs.plain.slacks(rule.rates).min()
        over_budget = -slacks[count + self._shape[0] :].min(initial=0)
        if missed > (self._tolerance if self._exact else 0) or over_budget > self._share_tolerance:
            return np.inf, False
        shortfalls = np.maximum(-slacks - self._resolution, 0)
        changes = self._before.passing - rule.passing
        cost = float((changes * self._problem.margins).sum(axis=0) @ self._problem.weights)
        tight = rule.multipliers @ slacks <= 1.2 * rule.multipliers @ self._resolution
        penalty = 10 * (1 + rule.multipliers.max()) * shortfalls.max()
        return cost + penalty, bool(tight and not shortfalls.any())


def _resolution(
    records: OutcomeProblem, constraints: RateConstraints, shares: FloatArray
) -> FloatArray:
    """About what one record does to each constraint, and so how nearly it can be met."""
    matrix = constraints.matrix.reshape(-1, len(shares), len(records.densities))
    moments = (records.densities * records.weights**2) @ records.densities.T
    squares = ((matrix @ moments) * matrix).sum(axis=(1, 2)) * (records.weights @ records.weights)
    resolution: FloatArray = (
        np.sqrt(squares) + _FINEST_RESOLUTION * np.abs(matrix).max(axis=2) @ shares
    )
    return resolution


def _tolerances(records: OutcomeProblem) -> tuple[float, float]:
    """The most that a set of identical records does to a difference of rates, and to a share."""
    likeness = records.margins[0] + np.pi * records.densities[0]
    _, firsts, places = np.unique(likeness, return_index=True, return_inverse=True)
    weights = np.bincount(places, records.weights)
    effects = (weights * np.ptp(records.densities[:-1, firsts], axis=0)).max(), weights.max()
    rate, share = np.clip(effects, EQUALITY_TOLERANCE, _WIDEST_TOLERANCE).round(4).tolist()
    return rate, share


class _Aitken:
    """Aitken's dynamic relaxation of a fixed-point iteration, in Irons and Tuck's form."""

    def __init__(self) -> None:
        self._factor = 1.0
        self._previous: FloatArray | None = None

    def step(self, residual: FloatArray) -> FloatArray:
        if self._previous is not None and (change := residual - self._previous).any():
            factor = -self._factor * np.vdot(self._previous, change) / np.vdot(change, change)
            self._factor = float(np.clip(factor, *_RELAXATION_RANGE))
        self._previous = residual
        return self._factor * residual
