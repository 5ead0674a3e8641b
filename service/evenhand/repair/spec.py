"""What users write to describe a population and ask for a map."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Amount = Annotated[float, Field(ge=0, le=1e100)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Level = Annotated[str, Field(max_length=1000)] | bool | int | float
# A long list stops at its first error, or a million bad entries would make a million messages.
Amounts = Annotated[list[Amount], Field(fail_fast=True)]
Cells = Annotated[list[Annotated[list[Level], Field(fail_fast=True)]], Field(fail_fast=True)]
ParityKind = Literal["total", "theta", "min_ratio", "max_tv", "none"]
Solver = Literal["auto", "newton", "dykstra"]
Epsilon = Annotated[float, Field(ge=1e-12, le=1e12)]


def chosen_solver(solver: Solver) -> Literal["newton", "dykstra"]:
    return "newton" if solver == "auto" else solver


class Strict(BaseModel):
    """Refuses unknown fields, numbers written as text, and NaN."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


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


def _check_promise(kind: str, value: float | list[float] | None) -> None:
    if kind in ("total", "none"):
        if value is not None:
            raise ValueError(f"`{kind}` takes no `value`")
    elif value is None:
        raise ValueError(f"`{kind}` needs a `value`")
    elif kind == "min_ratio" and (isinstance(value, list) or not 0 < value <= 1):
        raise ValueError("`min_ratio` takes one `value` above 0 and at most 1, such as 0.8")
    elif kind == "max_tv" and (isinstance(value, list) or value > 1):
        raise ValueError("`max_tv` takes one `value` from 0 to 1, such as 0.05")


class ParitySpec(Strict):
    """The promise, for every pair of groups, on the repaired distributions."""

    kind: ParityKind = "total"
    """`total`: equal. `theta`: each cell's shares differ by at most `value`. `min_ratio`: they
    are in a ratio of at least `value`. `max_tv`: TV distance at most `value`. `none`."""
    value: Amount | Amounts | None = None
    """A list is for `theta` only: one bound per target cell, in the coupling's order."""

    @model_validator(mode="after")
    def _value_fits_kind(self) -> Self:
        _check_promise(self.kind, self.value)
        return self


class TargetSpec(Strict):
    """How the repaired records, all groups together, are to be distributed."""

    kind: Literal["source", "batches", "distribution", "barycentre"] = "source"
    batch_ids: Annotated[list[Name], Field(min_length=1, max_length=100)] | None = None
    """For `batches`: a model's training data, say."""
    cells: Annotated[Cells, Field(min_length=1)] | None = None
    """For `distribution`: one value per repaired feature. Points need not be the source's."""
    mass: Amounts | None = None
    """For `distribution`: one count or share per cell."""
    order: Literal[1, 2] | None = None
    """For `barycentre`: 1 (default) minimises the mean distance to the groups, 2 the squared."""

    @model_validator(mode="after")
    def _fields_fit_kind(self) -> Self:
        needs = {"batch_ids": "batches", "cells": "distribution", "mass": "distribution"}
        for field, kind in needs.items():
            if getattr(self, field) is None and kind == self.kind:
                raise ValueError(f"a `{kind}` target needs `{field}`")
            if getattr(self, field) is not None and kind != self.kind:
                raise ValueError(f"`{field}` goes with a `{kind}` target")
        if self.order is not None and self.kind != "barycentre":
            raise ValueError("`order` goes with a `barycentre` target")
        if len(self.cells or ()) != len(self.mass or ()):
            raise ValueError("`mass` needs one number per cell")
        if self.mass is not None and not sum(self.mass) > 0:
            raise ValueError("`mass` needs at least one number above 0")
        return self


class MapInputs(Strict):
    """All of a map request but its promise."""

    name: Name | None = None
    population_id: Name
    batch_ids: Annotated[list[Name], Field(max_length=100)] = []
    """The records to repair. With none, the source is the population's own mixture."""
    features: Annotated[list[Name], Field(min_length=1)] | Literal["auto"] | None = None
    """Those to repair. `auto` takes those with `feature_tv` above 0.1. Default: all."""
    target: TargetSpec = TargetSpec()
    epsilon: Epsilon = 0.01
    """Entropic regularisation, in units of cost. More spreads each record over more cells."""
    cost_weights: dict[str, Annotated[float, Field(ge=0, le=1e100)]] = {}
    """The cost of moving a feature by one unit. Default: 1 / its range."""
    denoise: bool | Literal["auto"] = "auto"
    """Impose the promise on smoothed group distributions too. `auto`: when `sampled`."""
    solver: Solver = "auto"
    """`auto` is `newton`. `dykstra` is the paper's Algorithm 1: the same answer, more slowly."""


class MapSpec(MapInputs):
    parity: ParitySpec = ParitySpec()


class FrontierParity(Strict):
    kind: Literal["theta", "min_ratio", "max_tv"]
    values: Annotated[Amounts, Field(min_length=1, max_length=100)]

    @model_validator(mode="after")
    def _values_fit_kind(self) -> Self:
        for value in self.values:
            _check_promise(self.kind, value)
        return self


class FrontierSpec(MapInputs):
    parity: FrontierParity
