"""Deciding a Spark DataFrame with Spark's own expressions, so that no row passes through Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sqlglot import exp

from evenhand.core.features import Levels
from evenhand.core.values import find_name
from evenhand.serving.deciding import Decider
from evenhand.serving.decision_runs import DecisionOptions
from evenhand.serving.group_model import Lookup
from evenhand.sql.engines import SOURCE, Spark
from evenhand.sql.expressions import Expression, call, cast
from evenhand.sql.formula import Formula

_ENGINE = Spark()
_WHOLE_TYPES = frozenset({"byte", "short", "integer", "long"})
_NUMBER_TYPES = _WHOLE_TYPES | {"float", "double", "decimal"}
_LEVEL_TYPES = _WHOLE_TYPES | {"string", "boolean"}


def decided(
    decider: Decider,
    options: DecisionOptions,
    frame: Any,
    added: Sequence[Any],
    refusal: Callable[[str], str],
) -> Any | None:
    """None if SQL might not decide as the service does, as with a number that is written as text.

    `added` are the new columns' fields, and `refusal` gives the error for a column's bad value.
    """
    columns = _readable_columns(decider, options, frame)
    if columns is None or options.explain:
        return None

    def on_invalid(column: str) -> Expression:
        if options.on_invalid == "pass":
            return exp.true()
        return call("RAISE_ERROR", _ENGINE.literal(refusal(column)))

    missing = decider.missing_values(options, frame.columns)
    formula = Formula(_ENGINE, decider.rule, columns, missing, on_invalid)
    # The last outputs are the adjustments, which a frame gets only with `explain`.
    outputs = zip(added, formula.outputs(), strict=False)
    typed = {field.name: cast(value, field.dataType.simpleString()) for field, value in outputs}
    # As in other frames, the outcomes of an earlier run are replaced.
    frame = frame.drop(*typed).alias(SOURCE)
    for layer in formula.steps.layers:
        frame = frame.selectExpr("*", *_written(layer))
    frame = frame.selectExpr("*", *_written([_ENGINE.results(typed)]))
    return frame.drop(*formula.steps.names)


def _readable_columns(
    decider: Decider, options: DecisionOptions, frame: Any
) -> Mapping[str, str] | None:
    """The frame's name for each field, if all are there and have the types that they should."""
    lookups = (term for term in decider.rule.model.terms if isinstance(term, Lookup))
    features = (feature for term in lookups for feature in term.features)
    with_levels = {feature.name for feature in features if isinstance(feature, Levels)}
    columns = {}
    for name in decider.fields(options):
        column = find_name(name, frame.columns)
        if column is None or "${" in column:
            return None
        expected = _LEVEL_TYPES if name in with_levels else _NUMBER_TYPES
        if frame.schema[column].dataType.typeName() not in expected:
            return None
        columns[name] = column
    return columns


def _written(expressions: Iterable[Expression]) -> list[str]:
    return [expression.sql(_ENGINE.dialect, copy=False) for expression in expressions]
