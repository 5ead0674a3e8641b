"""A policy as one SELECT."""

import csv

from sqlglot import ErrorLevel, exp

from evenhand.core.decision_columns import adjustment_columns, decision_columns, stamp_column
from evenhand.core.errors import InvalidInputError, quoted, suggestion
from evenhand.core.people.field_values import by_known_field, split_option
from evenhand.core.people.missing import MissingValues
from evenhand.serving.policies import Policy
from evenhand.serving.policy_format import export_checksum
from evenhand.sql.engines import ENGINES, Engine
from evenhand.sql.formula import Formula
from evenhand.sql.options import QueryOptions

_MOST_NAME_PARTS = 3


def policy_query(policy: Policy, policy_id: str | None, options: QueryOptions) -> str:
    if options.dialect not in ENGINES:
        advice = suggestion(str(options.dialect), ENGINES)
        raise InvalidInputError(f"There is no dialect {quoted(options.dialect)}. {advice}")
    engine = ENGINES[options.dialect]
    table = _table(engine, options.table)
    rule = policy.rule
    fields = [rule.score, *rule.model.feature_names]
    renamed = (split_option("column", pair, fields, "field") for pair in options.columns)
    columns = {name: name for name in fields} | dict(renamed)
    given = by_known_field("missing", options.missing or {}, fields)
    formula = Formula(engine, rule, columns, MissingValues(rule.missing, given))
    names = decision_columns(policy.description.spec, explain=False)
    names += adjustment_columns(len(rule.cut_offs))
    outputs = dict(zip(names, formula.outputs(), strict=True))
    if options.stamp:
        outputs[stamp_column("policy")] = engine.literal(str(policy_id))
    query = engine.select(table, formula.steps, outputs)
    text = query.sql(engine.dialect, copy=False, unsupported_level=ErrorLevel.RAISE)
    heading = f"-- Evenhand policy {policy_id or 'with no id'}, checksum {export_checksum(policy)}"
    return f"{heading}\n{text}\n"


def _table(engine: Engine, name: str) -> exp.Table:
    """Dots part a schema from a table, unless they are in double quotes."""
    try:
        parts = next(csv.reader([name], delimiter="."), [])
    except csv.Error:
        parts = []
    if not (0 < len(parts) <= _MOST_NAME_PARTS and all(parts)):
        raise InvalidInputError(
            f"{quoted(name)} is not a table's name. Write `applicants`, or `loans.applicants`, "
            "and put a part that has a dot in double quotes."
        )
    identifiers = map(engine.name, reversed(parts))
    return exp.Table(**dict(zip(("this", "db", "catalog"), identifiers, strict=False)))
