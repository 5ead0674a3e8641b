"""The query options that say how a table holds a population."""

from typing import Annotated

from pydantic import Field

from evenhand.tables.read.options import ReadOptions, Text, Texts


class LayoutOptions(ReadOptions):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    group: Texts = []
    """The column that names the group. Several are crossed. Without it, each column after the
    features is a group."""
    count: Text | None = None
    """The column of counts or shares. Without it, each row is one person."""
    feature: Texts = []
    """The feature columns. Default: the first of a wide table, and all the others of a long one."""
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
