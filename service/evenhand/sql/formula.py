"""A policy's rule in SQL, step for step as in `serving/policies.py` and its group model."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement

from sqlglot import exp

from evenhand.core.people.missing import MissingValues
from evenhand.serving.group_model import LARGEST_LOGIT, Curve, Lookup
from evenhand.serving.policies import DecisionRule
from evenhand.sql.engines import Engine
from evenhand.sql.expressions import (
    Expression,
    Steps,
    any_of,
    binary,
    call,
    case,
    cast,
    chained,
    coalesce,
    divided,
    double,
    integer,
    is_null,
    negated,
    string,
    when,
)
from evenhand.sql.fields import Code, Field

# Far beyond any score, so that a bar which is given this value is never pooled with another.
_OUT_OF_REACH = 1e200


class Formula:
    def __init__(
        self,
        engine: Engine,
        rule: DecisionRule,
        columns: Mapping[str, str],
        missing: MissingValues,
        on_invalid: Callable[[str], Expression] = lambda _: exp.true(),
    ) -> None:
        """`columns` has the table's name for each field. From the name of a column that cannot be
        read, `on_invalid` gives what marks the row as invalid, or else stops the query."""
        self._engine = engine
        self._rule = rule
        self._columns = columns
        self._missing = missing
        self._on_invalid = on_invalid
        self.steps = Steps(engine.step)
        self._readers: list[Field] = []
        self._faults: list[tuple[Expression, Expression]] = []
        self._is_typical: list[Expression] = []

    def outputs(self) -> list[Expression]:
        """The outcome, the outcome before, the status, and the adjustments as they are shown."""
        rule = self._rule
        given = self._field(rule.score).number
        self._check(rule.score, given.is_invalid)
        logits = self._logits()
        is_invalid = self.steps.add("invalid", case(self._faults, exp.false()))
        statuses = [
            (is_invalid, string("invalid")),
            (is_null(given.value), string("missing")),
            (any_of(self._is_typical), string("nearest")),
        ]
        status = self.steps.add("status", case(statuses, string("ok")))
        score = self.steps.add("score", when(negated(is_invalid), self._signed(given.value)))

        unbounded = self._unbounded(score, self._group_chances(logits))
        adjustments = [
            self.steps.add(f"adjustment_{place}", self._bounded(adjustment))
            for place, adjustment in enumerate(self._pooled(score, unbounded), 1)
        ]
        adjusted = [binary(exp.Add, score, adjustment) for adjustment in adjustments]
        shown = [self._signed(adjustments[place]) for place in rule.order]
        is_decided = negated(is_null(score))
        return [
            when(is_decided, self._outcome(adjusted)),
            when(is_decided, self._outcome([score] * len(adjusted))),
            status,
            # Adding zero turns -0 into 0.
            *(when(is_decided, binary(exp.Add, value, double(0))) for value in shown),
        ]

    def _field(self, name: str) -> Field:
        label = f"field_{len(self._readers) + 1}"
        field = Field(self._engine, self.steps, label, self._columns[name], self._missing.of(name))
        self._readers.append(field)
        return field

    def _check(self, name: str, is_invalid: Expression) -> None:
        self._faults.append((is_invalid, self._on_invalid(self._columns[name])))

    def _signed(self, value: Expression) -> Expression:
        return value if self._rule.sign > 0 else exp.Neg(this=value)

    def _logits(self) -> list[Expression]:
        model = self._rule.model
        by_term = [
            self._curve(term) if isinstance(term, Curve) else self._lookup(term, place)
            for place, term in enumerate(model.terms, 1)
        ]
        logits = []
        for group, intercept in enumerate(model.intercepts.tolist()):
            parts = (
                self.steps.add(f"term_{place}_{group + 1}", of_term[group])
                for place, of_term in enumerate(by_term, 1)
            )
            total = chained(exp.Add, [double(intercept), *parts])
            logits.append(self.steps.add(f"logit_{group + 1}", cast(total, "double")))
        return logits

    def _curve(self, term: Curve) -> list[Expression]:
        number = self._field(term.name).number
        self._check(term.name, number.is_invalid)
        if term.blank is None:
            self._is_typical.append(is_null(number.value))
        blanks = [0.0] * term.values.shape[1] if term.blank is None else term.blank.tolist()
        return [
            _interpolated(number.value, term.knots, values, blank)
            for values, blank in zip(term.values.T.tolist(), blanks, strict=True)
        ]

    def _lookup(self, term: Lookup, place: int) -> list[Expression]:
        slot = self._slot(term, place)
        rows = term.values.tolist()
        if term.blank is not None:
            rows.append(term.blank.tolist())
        if len(term.features) == 1:
            self._is_typical.append(is_null(slot))
        return [
            coalesce(self._engine.pick(slot, list(map(double, values)), "double"), double(0))
            for values in zip(*rows, strict=True)
        ]

    def _slot(self, term: Lookup, place: int) -> Expression:
        """The row's cell, from 1, and after the last the blank. NULL if the row is typical."""
        has_blank = term.blank is not None
        codes = [self._field(f.name).code(f, has_blank=has_blank) for f in term.features]
        for feature, code in zip(term.features, codes, strict=True):
            if code.is_invalid is not None:
                self._check(feature.name, code.is_invalid)
        cells = (term.cells + 1).tolist()
        blank = len(term.features[0].outputs) + 1
        if has_blank:
            cells.append([blank])
        if cells == [[code] for code in range(1, blank + has_blank)]:
            slot = codes[0].value
            slot = slot if has_blank else call("NULLIF", slot, integer(blank))
        else:
            slots = {" ".join(map(str, cell)): slot for slot, cell in enumerate(cells, 1)}
            slot = self._engine.look_up(_joined(codes), slots)
        return self.steps.add(f"slot_{place}", slot)

    def _group_chances(self, logits: Sequence[Expression]) -> list[Expression]:
        """Each logit is of one group against those after it."""
        one = double(1)
        chances = []
        not_earlier: list[Expression] = []
        for group, logit in enumerate(logits, 1):
            bounded = self._clipped(logit, -LARGEST_LOGIT, LARGEST_LOGIT)
            sigmoid = divided(one, binary(exp.Add, one, call("EXP", exp.Neg(this=bounded))))
            conditional = self.steps.add(f"conditional_{group}", sigmoid)
            chances.append(chained(exp.Mul, [*not_earlier, conditional]))
            not_earlier.append(binary(exp.Sub, one, conditional))
        chances.append(chained(exp.Mul, not_earlier))
        return [self.steps.add(f"chance_{group}", value) for group, value in enumerate(chances, 1)]

    def _unbounded(self, score: Expression, chances: Sequence[Expression]) -> list[Expression]:
        rule = self._rule
        found = []
        for place, by_group in enumerate(rule.coefficients.tolist(), 1):
            pairs = zip(chances, map(double, by_group), strict=True)
            adjustment = chained(exp.Add, (binary(exp.Mul, *pair) for pair in pairs))
            if (curve := rule.outcome_chances) is not None:
                factor = _interpolated(score, curve.knots, curve.values, 0)
                scaled = binary(exp.Mul, factor, adjustment)
                adjustment = binary(exp.Add, scaled, double(rule.constant))
            found.append(self.steps.add(f"unbounded_{place}", adjustment))
        return found

    def _pooled(self, score: Expression, adjustments: Sequence[Expression]) -> list[Expression]:
        """A bar is the score that passes a cut-off. Those within reach are made to rise.

        Isotonic regression at i is the greatest, over j <= i, of the least, over k >= i, of the
        mean of the bars from j to k.
        """
        if len(adjustments) == 1:
            return list(adjustments)
        engine = self._engine
        cut_offs = list(map(engine.threshold, self._rule.cut_offs))
        bars = [
            self.steps.add(f"bar_{place}", self._bar(score, *pair))
            for place, pair in enumerate(zip(cut_offs, adjustments, strict=True), 1)
        ]
        means = {}
        for first, last in combinations_with_replacement(range(len(bars)), 2):
            run = bars[first : last + 1]
            mean = divided(chained(exp.Add, run), double(len(run)))
            means[first, last] = self.steps.add(f"mean_{first + 1}_{last + 1}", mean)
        found = []
        for place, bar in enumerate(bars):
            least_means = (
                engine.least(*(means[first, last] for last in range(place, len(bars))))
                for first in range(place + 1)
            )
            pooled = self.steps.add(f"pooled_{place + 1}", engine.greatest(*least_means))
            is_out_of_reach = binary(exp.EQ, call("ABS", bar), double(_OUT_OF_REACH))
            is_unchanged = any_of([is_out_of_reach, binary(exp.EQ, pooled, bar)])
            moved = binary(exp.Sub, cut_offs[place], pooled)
            found.append(when(is_unchanged, adjustments[place], moved))
        return found

    def _bar(self, score: Expression, cut_off: Expression, adjustment: Expression) -> Expression:
        least, greatest = self._rule.bounds
        out_of_reach = []
        if math.isfinite(least):
            lowest = binary(exp.Add, score, self._engine.threshold(least))
            out_of_reach.append((binary(exp.LTE, cut_off, lowest), double(-_OUT_OF_REACH)))
        if math.isfinite(greatest):
            highest = binary(exp.Add, score, self._engine.threshold(greatest))
            out_of_reach.append((binary(exp.GT, cut_off, highest), double(_OUT_OF_REACH)))
        return case(out_of_reach, binary(exp.Sub, cut_off, adjustment))

    def _bounded(self, adjustment: Expression) -> Expression:
        return self._clipped(adjustment, *self._rule.bounds)

    def _clipped(self, value: Expression, least: float, greatest: float) -> Expression:
        if math.isfinite(least):
            value = self._engine.greatest(value, self._engine.threshold(least))
        if math.isfinite(greatest):
            value = self._engine.least(value, self._engine.threshold(greatest))
        return value

    def _outcome(self, scores: Sequence[Expression]) -> Expression:
        """The number of cut-offs that are reached, each by its score."""
        pairs = zip(scores, map(self._engine.threshold, self._rule.cut_offs), strict=True)
        passes = (when(binary(exp.GTE, *pair), integer(1), integer(0)) for pair in pairs)
        return chained(exp.Add, passes)


def _joined(codes: Sequence[Code]) -> Expression:
    first, *others = (cast(code.value, "text") for code in codes)
    return chained(exp.DPipe, [first, *(part for text in others for part in (string(" "), text))])


def _interpolated(
    number: Expression, knots: Sequence[float], values: Sequence[float], blank: float
) -> Expression:
    """Linear between the knots, and level beyond them."""
    branches = [(binary(exp.LTE, number, double(knots[0])), double(values[0]))]
    for left in range(len(knots) - 1):
        slope = (values[left + 1] - values[left]) / (knots[left + 1] - knots[left])
        rise = binary(exp.Mul, binary(exp.Sub, number, double(knots[left])), double(slope))
        is_inside = binary(exp.LT, number, double(knots[left + 1]))
        branches.append((is_inside, binary(exp.Add, double(values[left]), rise)))
    return case([*branches, (is_null(number), double(blank))], double(values[-1]))
