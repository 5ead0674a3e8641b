"""A population: how each group is distributed over the features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import cell_values, largest_tv, merge_cells, normalised
from evenhand.core.features import Feature, build_feature


@dataclass(frozen=True)
class Table:
    """Distinct, sorted `cells` (n, features) and their `counts` (groups, n)."""

    features: tuple[str, ...]
    cells: IntArray
    counts: FloatArray

    def over(self, names: Sequence[str]) -> "Table":
        """The table summed over every other feature."""
        columns = [self.features.index(name) for name in names]
        return Table(tuple(names), *merge_cells(self.cells[:, columns], self.counts))

    @property
    def shares(self) -> FloatArray:
        return normalised(self.counts)

    @property
    def holds_shares(self) -> bool:
        """Whether the counts are shares or percentages, which say nothing of the groups' sizes."""
        totals = self.counts.sum(axis=1)
        return any(bool(np.all(np.abs(totals / whole - 1) <= 0.02)) for whole in (1, 100))


@dataclass(frozen=True)
class Population:
    groups: tuple[str, ...]
    features: tuple[Feature, ...]
    tables: tuple[Table, ...]
    group_shares: tuple[float, ...] | None
    sampled: bool
    files: tuple[str, ...] = ()
    """The names of the files that it was read from, where they are known."""

    @property
    def mixture(self) -> FloatArray:
        """Each group's share of the whole."""
        return normalised(np.array(self.group_shares or self.tables[0].counts.sum(axis=1)))

    def tables_over(self, names: Sequence[str]) -> list[Table]:
        """The tables that have any of these features, each summed over its others."""
        shared = ([name for name in names if name in table.features] for table in self.tables)
        return [table.over(kept) for table, kept in zip(self.tables, shared, strict=True) if kept]

    def feature_tv(self) -> dict[str, float]:
        """Per feature, the largest TV distance between two groups."""
        return {
            feature.name: max(
                largest_tv(table.over([feature.name]).shares)
                for table in self.tables
                if feature.name in table.features
            )
            for feature in self.features
        }

    def describe_tables(self) -> list[dict[str, Any]]:
        features = {feature.name: feature for feature in self.features}
        return [
            {
                "features": table.features,
                "cells": cell_values([features[name] for name in table.features], table.cells),
                "counts": dict(zip(self.groups, table.counts.tolist(), strict=True)),
            }
            for table in self.tables
        ]

    def to_document(self) -> dict[str, Any]:
        return {
            "groups": self.groups,
            "features": [feature.describe() for feature in self.features],
            "tables": [
                {"features": t.features, "cells": t.cells.tolist(), "counts": t.counts.tolist()}
                for t in self.tables
            ],
            "group_shares": self.group_shares,
            "sampled": self.sampled,
            "files": self.files,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        return cls(
            tuple(document["groups"]),
            tuple(map(build_feature, document["features"])),
            tuple(
                Table(tuple(t["features"]), np.array(t["cells"], np.int64), np.array(t["counts"]))
                for t in document["tables"]
            ),
            tuple(document["group_shares"] or ()) or None,
            document["sampled"],
            tuple(document.get("files", ())),
        )
