"""The query options that say how a table holds a population."""

from collections.abc import Collection, Iterable
from typing import Annotated, Literal, Self
from urllib.parse import quote, urlencode

from pydantic import Field

from evenhand.core.errors import Choice
from evenhand.core.people.field_values import split_option
from evenhand.core.values import as_text, comparable
from evenhand.tables.read.options import ReadOptions, Text, Texts


class LayoutOptions(ReadOptions):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    group: Texts = []
    """The column that names the group. Several are crossed. Default: what the table's layout
    shows."""
    count: Text | None = None
    """The column of counts or shares. With `group` and without this, each row is one person."""
    feature: Texts = []
    """The feature columns. Default: what the layout shows; with `group` and `count`, all the
    others."""
    weight: Text | None = None
    """The column of each person's survey weight."""
    keep: Texts = []
    """Keep only these groups."""
    rest: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """With `keep`: pool the other groups under this name, rather than leave them out."""
    where: Texts = []
    """`COLUMN:VALUE`: keep only such rows. Several values of one column are alternatives."""
    bins: Texts = []
    """`COLUMN:26,36,46`: put a numeric feature into bins with these inner edges.
    `COLUMN:auto` chooses them."""
    order: Texts = []
    """`COLUMN:low,middle,high`: a feature's levels, in their order."""
    categorical: Texts = []
    """Features to read as unordered levels, although they look like numbers."""
    cumulative: bool | None = None
    """Whether each count includes those of all lower values."""
    group_share: Texts = []
    """`GROUP:SIZE`: each group's size or share, for a table of percentages."""
    sampled: bool | None = None
    """Whether the counts are of a sample. Default: true for one row per person."""
    groups_in: Literal["rows", "columns"] | None = None
    """Whether a table of counts has its groups down the side or along the top."""
    drop: Texts = []
    """`COLUMN:VALUE`: leave out such rows."""
    missing: Texts = []
    """Values that stand for an unknown group or feature, such as `8888`. With one row per person,
    `COLUMN:VALUE` is for one column."""
    group_name: Texts = []
    """With one file for each group: their names, in order. Default: the files' names."""
    feature_name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """A name for the one feature, such as the one that your records use."""

    @property
    def is_one_row_per_person(self) -> bool:
        # A header of several rows is a table's, unless its rows have weights.
        return self.may_be_one_row_per_person and bool(self.weight or not self.header_rows)

    @property
    def may_be_one_row_per_person(self) -> bool:
        return bool(self.group) and not (self.count or self.groups_in)

    def changed(self, choice: Choice) -> Self:
        given = self.model_dump(exclude_defaults=True)
        for name, value in choice.options.items():
            given[name] = (
                value
                if isinstance(value, str)
                else list(dict.fromkeys([*given.get(name, ()), *value]))
            )
        return self.model_validate(given)

    def as_query(self) -> str:
        given = self.model_dump(exclude_defaults=True)
        texts = {
            name: as_text(value) if isinstance(value, bool) else value
            for name, value in given.items()
        }
        return urlencode(texts, doseq=True, safe=":", quote_via=quote)


class PeopleOptions(LayoutOptions):
    """For a file that has turned out to have one row per person."""

    @property
    def is_one_row_per_person(self) -> bool:
        return True


def values_by_column(
    option: str, texts: Iterable[str], names: Collection[str]
) -> dict[str, set[str]]:
    """What `where` or `drop` names, in the form in which values are compared."""
    values: dict[str, set[str]] = {}
    for text in texts:
        name, value = split_option(option, text, names, "column")
        values.setdefault(name, set()).add(comparable(value))
    return values
