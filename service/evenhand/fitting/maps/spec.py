"""What users write to describe a population and ask for a map."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from evenhand.core.schema import Amount, Amounts, Cells, Name, Strict, check_promise

ParityKind = Literal["total", "theta", "min_ratio", "max_tv", "none"]
Solver = Literal["auto", "newton", "dykstra"]
Epsilon = Annotated[float, Field(ge=1e-12, le=1e12)]


def chosen_solver(solver: Solver) -> Literal["newton", "dykstra"]:
    return "newton" if solver == "auto" else solver


class ParitySpec(Strict):
    """The promise, for every pair of groups, on the repaired distributions."""

    kind: ParityKind = "total"
    """`total`: equal. `theta`: each cell's shares differ by at most `value`. `min_ratio`: they
    are in a ratio of at least `value`. `max_tv`: TV distance at most `value`. `none`."""
    value: Amount | Amounts | None = None
    """A list is for `theta` only: one bound per target cell, in the coupling's order."""

    @model_validator(mode="after")
    def _value_fits_kind(self) -> Self:
        check_promise(self.kind, self.value)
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
    """The cost of moving a feature by one unit. Default: 1 / its range, without any far values."""
    denoise: bool | Literal["auto"] = "auto"
    """Impose the promise on smoothed group distributions too. `auto`: when `sampled`."""
    solver: Solver = "auto"
    """`auto` is `newton`. `dykstra` is the paper's Algorithm 1: the same answer, more slowly."""
    keep_order: bool = False
    """For one ordered feature: a higher value never has a lower chance of passing any cut-off.
    Such a map is a linear programme, so `epsilon` and `solver` play no part."""


class MapSpec(MapInputs):
    parity: ParitySpec = ParitySpec()


class FrontierParity(Strict):
    kind: Literal["theta", "min_ratio", "max_tv"]
    values: Annotated[Amounts, Field(min_length=1, max_length=100)]

    @model_validator(mode="after")
    def _values_fit_kind(self) -> Self:
        for value in self.values:
            check_promise(self.kind, value)
        return self


class FrontierSpec(MapInputs):
    parity: FrontierParity


def stored_spec(spec: MapSpec) -> dict[str, Any]:
    """Without `keep_order` unless it is set, so that other maps stay in format version 1."""
    return spec.model_dump(exclude_none=True, exclude=None if spec.keep_order else {"keep_order"})
