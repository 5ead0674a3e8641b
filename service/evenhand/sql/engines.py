"""What the four engines do differently: types, look-ups, and how steps are joined to a table.

A query is written without knowing the types of the table's columns, so each reading here must be
valid for numbers, text and booleans alike, and must give NULL where a cast would fail.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby, islice
from typing import ClassVar, TypeVar

from sqlglot import exp, parse_one

from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.values import PLAIN_NUMBER
from evenhand.sql.expressions import (
    Expression,
    Steps,
    binary,
    call,
    case,
    cast,
    chained,
    divided,
    double,
    identifier,
    integer,
    is_in,
    negated,
    string,
    when,
)
from evenhand.sql.options import Dialect

Key = TypeVar("Key", str, int)

SOURCE = "_evenhand_source"
_RESULT = "_evenhand_result"
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_WHOLE_PLAIN_NUMBER = f"^{PLAIN_NUMBER}$".replace(r"\.", "[.]")
_EXACT_INTEGERS = 2.0**53


class Engine(ABC):
    dialect: ClassVar[Dialect]
    _rewritten: ClassVar[re.Pattern[str] | None] = None
    """What the engine may rewrite inside a quoted string."""
    _exact_types: ClassVar[Sequence[str]] = ()
    """The names that `TYPEOF` gives to the numbers that need no text to be read."""

    def name(self, name: str) -> exp.Identifier:
        if not name:
            raise InvalidInputError("A column's name cannot be empty.")
        return identifier(_writable(name))

    def column(self, name: str) -> Expression:
        """Qualified, since SQLite reads an unknown name in quotes as a string."""
        return exp.Column(this=self.name(name), table=exp.to_identifier(SOURCE))

    def literal(self, text: str) -> Expression:
        """Characters that cannot be seen, or that the engine may rewrite, go by their codes."""
        rewritten = self._rewritten is not None and self._rewritten.search(text)
        if _writable(text).isprintable() and not rewritten:
            return string(text)

        def is_plain(character: str) -> bool:
            return character.isprintable() and not (rewritten and character in "\\$")

        runs = ((plain, "".join(run)) for plain, run in groupby(text, is_plain))
        return chained(exp.DPipe, (string(t) if plain else self._by_codes(t) for plain, t in runs))

    def _by_codes(self, text: str) -> Expression:
        return chained(exp.DPipe, (call("CHR", integer(ord(character))) for character in text))

    def step(self, value: Expression) -> Expression:
        """A step's value, in the form that the engine works out fastest."""
        return value

    def threshold(self, value: float) -> Expression:
        """A number that a row's value may equal exactly, so that its last bit matters."""
        return double(value)

    def least(self, *values: Expression) -> Expression:
        return call("LEAST", *values) if len(values) > 1 else values[0]

    def greatest(self, *values: Expression) -> Expression:
        return call("GREATEST", *values) if len(values) > 1 else values[0]

    def translated(self, text: Expression, characters: str, replacements: str) -> Expression:
        """Each character becomes the one at its place in `replacements`, or else is dropped."""
        return call("TRANSLATE", text, self.literal(characters), self.literal(replacements))

    def as_text(self, column: Expression) -> Expression:
        """As a file would hold the value."""
        return cast(column, "text")

    def as_truth(self, column: Expression) -> Expression | None:
        """For an engine that has no booleans: 'true' or 'false' for what stands for them."""
        return None

    def as_number(self, column: Expression) -> Expression:
        """A float32 or a decimal goes through its text, so that 0.1 is 0.1."""
        parsed = self.parsed(cast(column, "text"))
        return when(_has_type(column, self._exact_types), self._exactly(column), parsed)

    def _exactly(self, number: Expression) -> Expression:
        """NaN is a blank."""
        return call("NULLIF", _try_double(number), cast(string("NaN"), "double"))

    def unless_number(self, column: Expression, text: Expression) -> Expression:
        """For a column of numbers, the planner then drops all that is done with the text."""
        return when(_has_type(column, self._exact_types), exp.null(), text)

    def parsed(self, text: Expression) -> Expression:
        """The number, if the text is a plain one."""
        return when(_matches(text, _WHOLE_PLAIN_NUMBER), _try_double(text))

    def has_only(self, text: Expression, characters: str) -> Expression:
        """`characters` are ranges such as `0-9`. True for an empty text."""
        return negated(_matches(text, f"[^{characters}]"))

    def without_leading_zeros(self, text: Expression) -> Expression:
        return call("LTRIM", text, string("0"))

    @abstractmethod
    def look_up(self, text: Expression, codes: Mapping[str, int]) -> Expression:
        """NULL for any other text. `codes` is not empty."""

    @abstractmethod
    def pick(self, place: Expression, values: Sequence[Expression], type_name: str) -> Expression:
        """`place` counts from 1, and may be NULL."""

    @abstractmethod
    def select(
        self, table: exp.Table, steps: Steps, outputs: Mapping[str, Expression]
    ) -> exp.Select:
        """The table's columns, and then the outputs."""


class DuckDb(Engine):
    dialect = "duckdb"
    _exact_types = ("DOUBLE", "BIGINT", "INTEGER", "SMALLINT", "TINYINT")
    _MOST_SCANNED = 64

    def as_text(self, column: Expression) -> Expression:
        # NaN may have a sign.
        is_float = _has_type(column, ("DOUBLE", "FLOAT"))
        text = cast(column, "text")
        return when(is_float, call("NULLIF", text, string("-nan")), text)

    def look_up(self, text: Expression, codes: Mapping[str, int]) -> Expression:
        """Unlike a join, these keep the rows in order."""
        if len(codes) <= self._MOST_SCANNED:
            place = call("LIST_POSITION", call("LIST_VALUE", *map(self.literal, codes)), text)
        else:
            # A cast to an enum goes by hash.
            spellings = [string(_writable(spelling)) for spelling in codes]
            enum = exp.DataType(this=exp.DType.ENUM, expressions=spellings)
            member = cast(call("ENUM_CODE", exp.TryCast(this=text, to=enum)), "int")
            place = binary(exp.Add, member, integer(1))
        if list(codes.values()) == list(range(1, len(codes) + 1)):
            return place
        return self.pick(place, list(map(integer, codes.values())), "int")

    def pick(self, place: Expression, values: Sequence[Expression], type_name: str) -> Expression:
        return call("LIST_EXTRACT", call("LIST_VALUE", *values), place)

    def select(
        self, table: exp.Table, steps: Steps, outputs: Mapping[str, Expression]
    ) -> exp.Select:
        inner = _nested(steps, [exp.Star()], _as_source(table))
        columns = exp.Star(except_=[exp.column(name) for name in steps.names])
        return _select([columns, *_aliased(outputs)], inner)


class Postgres(Engine):
    dialect = "postgres"
    # With standard_conforming_strings off, a backslash would start an escape.
    _rewritten = re.compile(r"\\")
    # Postgres stops a query at an overflow or an underflow, so numbers are kept well inside both.
    _LONGEST_NUMBER = 400
    _NUMBER = _WHOLE_PLAIN_NUMBER.replace("[+-]?[0-9]+)?$", "[+-]?[0-9]{1,4})?$")
    _SMALLEST = 1e-100
    _LARGEST = 1e101

    def parsed(self, text: Expression) -> Expression:
        is_short = binary(exp.LTE, call("LENGTH", text), integer(self._LONGEST_NUMBER))
        is_number = _matches(text, self._NUMBER)
        exact = cast(text, "decimal")
        size = self.least(call("ABS", exact), double(self._LARGEST))
        bounded = binary(exp.Mul, call("SIGN", exact), self.greatest(size, double(self._SMALLEST)))
        return when(binary(exp.And, is_short, is_number), cast(bounded, "double"))

    def as_number(self, column: Expression) -> Expression:
        """The text of a float is exact, and a cast of a boolean would not compile."""
        return self.parsed(self.as_text(column))

    def unless_number(self, column: Expression, text: Expression) -> Expression:
        return text

    def as_text(self, column: Expression) -> Expression:
        # A column may have a collation that patterns refuse.
        return exp.Paren(this=exp.Collate(this=cast(column, "text"), expression=identifier("C")))

    def look_up(self, text: Expression, codes: Mapping[str, int]) -> Expression:
        """The planner builds the object once, and finds a key in it by bisection."""
        keys = exp.Array(expressions=list(map(self.literal, codes)))
        values = exp.Array(expressions=[string(str(code)) for code in codes.values()])
        found = call("JSONB_OBJECT_FIELD_TEXT", call("JSONB_OBJECT", keys, values), text)
        return cast(found, "int")

    def pick(self, place: Expression, values: Sequence[Expression], type_name: str) -> Expression:
        array = cast(exp.Array(expressions=list(values)), f"array<{type_name}>")
        return exp.Bracket(this=exp.Paren(this=array), expressions=[place], offset=1)

    def select(
        self, table: exp.Table, steps: Steps, outputs: Mapping[str, Expression]
    ) -> exp.Select:
        result = _select(_aliased(outputs), _nested(steps, [], None, _with_offset))
        lateral = exp.Lateral(this=exp.Subquery(this=result), alias=_table_alias(_RESULT))
        query = _select([_all_of(SOURCE), _all_of(_RESULT)], _as_source(table))
        query.set("joins", [exp.Join(this=lateral, kind="CROSS")])
        return query


class Sqlite(Engine):
    dialect = "sqlite"
    _exact_types = ("integer", "real")
    _SURE_DIGITS = 12
    _LARGEST_SHIFT = 62
    _MOST_BRANCHES_IN_A_ROW = 16
    _TRANSLATION = """(
        WITH RECURSIVE translation(place, text) AS (
            SELECT 1, :text
            UNION ALL
            SELECT place + 1, REPLACE(text, SUBSTR(:old, place, 1), SUBSTR(:new, place, 1))
            FROM translation WHERE place <= :count
        )
        SELECT text FROM translation WHERE place > :count
    )"""

    def threshold(self, value: float) -> Expression:
        """SQLite may read a long decimal one bit off, but it divides integers exactly."""
        numerator, denominator = value.as_integer_ratio()
        if float(f"{value:.{self._SURE_DIGITS}g}") == value or abs(numerator) > _EXACT_INTEGERS:
            return double(value)
        exact = cast(integer(numerator), "double")
        shift = denominator.bit_length() - 1
        for done in range(0, shift, self._LARGEST_SHIFT):
            exact = divided(exact, integer(1 << min(shift - done, self._LARGEST_SHIFT)))
        return exact

    def least(self, *values: Expression) -> Expression:
        return call("MIN", *values) if len(values) > 1 else values[0]

    def greatest(self, *values: Expression) -> Expression:
        return call("MAX", *values) if len(values) > 1 else values[0]

    def translated(self, text: Expression, characters: str, replacements: str) -> Expression:
        """There is no TRANSLATE, so this is a loop."""
        parts = {
            "text": text,
            "old": self.literal(characters),
            "new": self.literal(replacements),
            "count": integer(len(characters)),
        }
        return exp.replace_placeholders(parse_one(self._TRANSLATION, self.dialect), **parts)

    def as_text(self, column: Expression) -> Expression:
        # Unlike a cast, this drops the column's collation.
        return binary(exp.DPipe, column, string(""))

    def as_truth(self, column: Expression) -> Expression | None:
        truths = [(integer(1), string("true")), (integer(0), string("false"))]
        return when(_has_type(column, ("integer",)), case(truths, subject=column))

    def _exactly(self, number: Expression) -> Expression:
        return cast(number, "double")

    def _by_codes(self, text: str) -> Expression:
        return chained(exp.DPipe, (call("CHAR", integer(ord(character))) for character in text))

    def parsed(self, text: Expression) -> Expression:
        # A cast reads any prefix, but a comparison converts the text only if it is all a number.
        numeric = exp.Cast(this=text, to=exp.DataType(this=exp.DType.USERDEFINED, kind="NUMERIC"))
        return when(binary(exp.EQ, numeric, text), cast(text, "double"))

    def has_only(self, text: Expression, characters: str) -> Expression:
        return negated(binary(exp.Glob, text, string(f"*[^{characters}]*")))

    def look_up(self, text: Expression, codes: Mapping[str, int]) -> Expression:
        results = {spelling: integer(code) for spelling, code in codes.items()}
        return self._search(text, results, self.literal)

    def pick(self, place: Expression, values: Sequence[Expression], type_name: str) -> Expression:
        return self._search(place, dict(enumerate(values, 1)), integer)

    def _search(
        self,
        subject: Expression,
        results: Mapping[Key, Expression],
        written: Callable[[Key], Expression],
    ) -> Expression:
        """Two levels of CASE, each about the square root of the whole in length."""
        keys = sorted(results)
        size = max(math.isqrt(len(keys)), self._MOST_BRANCHES_IN_A_ROW)
        runs = [keys[start : start + size] for start in range(0, len(keys), size)]
        *earlier, last = (
            case([(written(key), results[key]) for key in run], subject=subject) for run in runs
        )
        # Not `<`, whose order would depend on the database's encoding.
        holds = (is_in(subject, list(map(written, run))) for run in runs)
        return case(zip(holds, earlier, strict=False), last)

    def select(
        self, table: exp.Table, steps: Steps, outputs: Mapping[str, Expression]
    ) -> exp.Select:
        """There is no LATERAL, but a table-valued function may read the row beside it."""
        layers = []
        previous: Expression | None = None
        for number, layer in enumerate(steps.layers, 1):
            name = f"_evenhand_step_{number}"
            columns = [exp.Star(), *layer] if previous else list(layer)
            step = _with_offset(_select(columns, previous))
            layers.append(exp.CTE(this=step, alias=_table_alias(name)))
            previous = exp.table_(name)
        row = call("JSON_ARRAY", call("JSON_ARRAY", *outputs.values()))
        result = _select([row], previous)
        result.set("with_", exp.With(expressions=layers))
        rows = exp.Table(
            this=call("JSON_EACH", exp.Subquery(this=result)), alias=_table_alias(_RESULT)
        )
        unpacked = {
            name: call("JSON_EXTRACT", exp.column("value", _RESULT), string(f"$[{place}]"))
            for place, name in enumerate(outputs)
        }
        query = _select([_all_of(SOURCE), *_aliased(unpacked)], _as_source(table))
        query.set("joins", [exp.Join(this=rows, kind="CROSS")])
        return query


class Spark(Engine):
    dialect = "spark"
    # Spark fills in ${...} from its settings before it parses a query, even between quotes.
    _rewritten = re.compile(r"\$\{|\\")
    _exact_types = ("double", "bigint", "int", "smallint", "tinyint")
    _MOST_NODES_INLINE = 12
    _RECORD = "_evenhand_record"

    def name(self, name: str) -> exp.Identifier:
        if "${" in name:
            raise InvalidInputError(
                f"Spark would take part of {quoted(name)} for a variable. Rename it."
            )
        return super().name(name)

    def _by_codes(self, text: str) -> Expression:
        return cast(call("UNHEX", string(text.encode().hex())), "text")

    def step(self, value: Expression) -> Expression:
        """Spark compiles a query into one Java method, which is left interpreted if it is long, and
        is then ten times slower. But a value that appears twice gets a method to itself."""
        is_long = next(islice(value.walk(), self._MOST_NODES_INLINE, None), None) is not None
        return call("GREATEST", value, value) if is_long else value

    def results(self, outputs: Mapping[str, Expression]) -> Expression:
        """The outputs, as the one row of a generator. For a filter or a join on a plain output,
        Spark would paste all the steps into one another, and run out of memory."""
        fields = (part for name, value in outputs.items() for part in (string(name), value))
        return call("INLINE", call("ARRAY", call("NAMED_STRUCT", *fields)))

    def as_text(self, column: Expression) -> Expression:
        """Spark writes the float 12345678 as 1.2345678E7."""
        text = cast(column, "text")
        number = _try_double(text)
        is_whole = binary(exp.EQ, number, call("RINT", number))
        is_exact = binary(exp.LT, call("ABS", number), double(_EXACT_INTEGERS))
        is_code = chained(exp.And, [_has_type(column, ("double", "float")), is_whole, is_exact])
        return when(is_code, cast(cast(number, "bigint"), "text"), text)

    def without_leading_zeros(self, text: Expression) -> Expression:
        return call("REGEXP_REPLACE", text, string("^0+"), string(""))

    def look_up(self, text: Expression, codes: Mapping[str, int]) -> Expression:
        keys = call("ARRAY", *map(self.literal, codes))
        values = call("ARRAY", *map(integer, codes.values()))
        return call("TRY_ELEMENT_AT", call("MAP_FROM_ARRAYS", keys, values), text)

    def pick(self, place: Expression, values: Sequence[Expression], type_name: str) -> Expression:
        return call("TRY_ELEMENT_AT", call("ARRAY", *values), place)

    def select(
        self, table: exp.Table, steps: Steps, outputs: Mapping[str, Expression]
    ) -> exp.Select:
        """The table's columns travel in a struct, since Spark 3 cannot leave columns out of `*`."""
        record = exp.Alias(this=call("STRUCT", exp.Star()), alias=exp.to_identifier(self._RECORD))
        inner = _nested(steps, [record], _as_source(table))
        return _select([_all_of(self._RECORD), self.results(outputs)], inner)


ENGINES: Mapping[str, Engine] = {
    engine.dialect: engine for engine in (DuckDb(), Postgres(), Sqlite(), Spark())
}


def _writable(text: str) -> str:
    if _UNWRITABLE.search(text):
        raise InvalidInputError(
            f"{quoted(text)} has a character that SQL cannot hold. Decide with `decide` instead."
        )
    return text


def _has_type(column: Expression, type_names: Sequence[str]) -> Expression:
    return is_in(call("TYPEOF", column), list(map(string, type_names)))


def _matches(text: Expression, pattern: str) -> Expression:
    return binary(exp.RegexpLike, text, string(pattern))


def _try_double(value: Expression) -> Expression:
    return exp.TryCast(this=value, to=exp.DataType.build("double"))


def _table_alias(name: str) -> exp.TableAlias:
    return exp.TableAlias(this=exp.to_identifier(name))


def _as_source(table: exp.Table) -> exp.Table:
    table.set("alias", _table_alias(SOURCE))
    return table


def _all_of(name: str) -> Expression:
    return exp.Column(this=exp.Star(), table=exp.to_identifier(name))


def _aliased(values: Mapping[str, Expression]) -> list[Expression]:
    return [exp.Alias(this=value, alias=identifier(name)) for name, value in values.items()]


def _select(columns: Sequence[Expression], source: Expression | None) -> exp.Select:
    return exp.Select(expressions=list(columns), from_=source and exp.From(this=source))


def _with_offset(select: exp.Select) -> exp.Select:
    """Without this the planner pastes a step into each of its uses, and works it out many times."""
    select.set("offset", exp.Offset(expression=integer(0)))
    select.set("limit", exp.Limit(expression=integer(1)))
    return select


def _nested(
    steps: Steps,
    carried: Sequence[Expression],
    source: Expression | None,
    finished: Callable[[exp.Select], exp.Select] = lambda select: select,
) -> Expression | None:
    """One SELECT around another for each layer. The innermost also has the `carried` columns."""
    for number, layer in enumerate(steps.layers, 1):
        select = finished(_select([*carried, *layer], source))
        source = exp.Subquery(this=select, alias=_table_alias(f"_evenhand_step_{number}"))
        carried = [exp.Star()]
    return source
