"""A population and a batch, as users ask for them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from evenhand.core.schema import Amounts, Cells, Level, Name, Number, Strict


class FeatureSpec(Strict):
    """A feature is points (`values`), bins (`edges`) or categories (`levels`)."""

    name: Name
    values: Annotated[list[Number], Field(min_length=1, fail_fast=True)] | None = None
    """A record's number belongs to the nearest of these points."""
    edges: Annotated[list[Number | None], Field(min_length=2, fail_fast=True)] | None = None
    """Bins closed below and open above. `null` at either end is unbounded."""
    labels: list[Name | None] | None = None
    """One per bin. A record that gives a label gets a label back."""
    levels: Annotated[list[Level], Field(min_length=1, fail_fast=True)] | None = None
    ordered: bool | None = None
    """Whether the levels are listed in their order. Default: no."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(part is not None for part in (self.values, self.edges, self.levels)) != 1:
            raise ValueError("give exactly one of `values`, `edges` and `levels`")
        if self.ordered is not None and self.levels is None:
            raise ValueError("`ordered` goes with `levels`")
        if self.labels is not None and len(self.labels) != len(self.edges or ()) - 1:
            raise ValueError("`labels` goes with `edges`, one label per bin")
        return self


class TableSpec(Strict):
    """How each group is distributed over some features."""

    features: Annotated[list[Name], Field(min_length=1)]
    cells: Annotated[Cells, Field(min_length=1)]
    """One value per feature, written as a record's would be."""
    counts: dict[str, Amounts]
    """Per group, one count, share or percentage per cell."""


class PopulationSpec(Strict):
    name: Name | None = None
    groups: Annotated[list[Name], Field(min_length=2)] | None = None
    """Default: the groups of the first table."""
    features: list[FeatureSpec] = []
    """A feature that is left out is inferred from the cells."""
    tables: Annotated[list[TableSpec], Field(min_length=1, max_length=256)]
    """One joint table, or several over fewer features each."""
    group_shares: dict[str, Annotated[float, Field(ge=1e-12, le=1e100)]] | None = None
    """The groups' sizes or shares. Default: their totals in the first table."""
    sampled: bool = False
    """Whether the counts are of people in a sample, and so carry noise."""


class BatchFields(Strict):
    name: Name | None = None
    population_id: Name
    """The population whose points, bins and levels the records are counted in."""
    weight: Name | None = None
    """The field that holds each record's weight."""
    on_invalid: Literal["error", "pass"] = "error"
    """`pass` skips a record that cannot be read, and counts it among `skipped_rows`."""
