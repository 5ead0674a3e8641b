"""Small constructors for sqlglot's trees, and the named steps of which a query is made.

sqlglot's operators copy both sides, which is slow for thousands of levels. These copy nothing, so
one node may appear in several places; the tree is only ever printed.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

from sqlglot import exp

Expression = exp.Expr
_STEP_PREFIX = "_evenhand_"


def identifier(name: str) -> exp.Identifier:
    return exp.to_identifier(name, quoted=True)


def integer(value: int) -> Expression:
    return exp.Literal.number(value)


def double(value: float) -> Expression:
    """Without an exponent, DuckDB and Spark would read a decimal, and round it differently."""
    text = repr(abs(float(value)))
    literal = exp.Literal(this=text if "e" in text else f"{text}e0", is_string=False)
    return exp.Neg(this=literal) if value < 0 else literal


def string(text: str) -> Expression:
    """For our constants. A user's text goes through `Engine.literal`."""
    return exp.Literal.string(text)


def call(function: str, *arguments: Expression) -> Expression:
    """Printed as it is named, and not translated to what sqlglot takes for its equivalent."""
    return exp.Anonymous(this=function, expressions=list(arguments))


def cast(value: Expression, type_name: str) -> Expression:
    return exp.Cast(this=value, to=exp.DataType.build(type_name))


def case(
    branches: Iterable[tuple[Expression, Expression]],
    otherwise: Expression | None = None,
    subject: Expression | None = None,
) -> Expression:
    ifs = [exp.If(this=condition, true=result) for condition, result in branches]
    if not ifs:
        return otherwise or exp.null()
    return exp.Case(this=subject, ifs=ifs, default=otherwise)


def when(
    condition: Expression, result: Expression, otherwise: Expression | None = None
) -> Expression:
    return case([(condition, result)], otherwise)


def coalesce(*values: Expression) -> Expression:
    return call("COALESCE", *values) if len(values) > 1 else values[0]


def is_null(value: Expression) -> Expression:
    return exp.Is(this=_operand(value), expression=exp.null())


def negated(condition: Expression) -> Expression:
    return exp.Not(this=_operand(condition))


def is_in(value: Expression, choices: Sequence[Expression]) -> Expression:
    return exp.In(this=_operand(value), expressions=list(choices)) if choices else exp.false()


def binary(operator: type[exp.Binary], left: Expression, right: Expression) -> Expression:
    return operator(this=_operand(left), expression=_operand(right))


def chained(operator: type[exp.Binary], operands: Iterable[Expression]) -> Expression:
    """From left to right, as `a + b + c`."""
    first, *others = map(_operand, operands)
    return reduce(lambda left, right: operator(this=left, expression=right), others, first)


def any_of(conditions: Sequence[Expression]) -> Expression:
    return chained(exp.Or, conditions) if conditions else exp.false()


def divided(top: Expression, bottom: Expression) -> Expression:
    """Both are floats, so no engine needs a cast."""
    return exp.Div(this=_operand(top), expression=_operand(bottom), typed=True)


def _operand(value: Expression) -> Expression:
    needs_brackets = isinstance(value, exp.Binary | exp.In | exp.Not)
    return exp.Paren(this=value) if needs_brackets else value


class Steps:
    """Values that are worked out once for a row and then used by name.

    Each goes into the first layer after those of the steps that it uses. A layer becomes one nested
    SELECT, so a query's depth does not grow with its features or levels.
    """

    def __init__(self, prepared: Callable[[Expression], Expression]) -> None:
        self._prepared = prepared
        self.layers: list[list[exp.Alias]] = []
        self._layer_of: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._layer_of)

    def add(self, name: str, value: Expression) -> Expression:
        name = _STEP_PREFIX + name
        used = (column.name for column in value.find_all(exp.Column) if not column.table)
        layer = 1 + max((self._layer_of.get(step, -1) for step in used), default=-1)
        if layer == len(self.layers):
            self.layers.append([])
        step = exp.Alias(this=self._prepared(value), alias=exp.to_identifier(name))
        self.layers[layer].append(step)
        self._layer_of[name] = layer
        return exp.column(name)
