"""The paper's Section 5 rule: select a record if its mean score reaches a threshold."""

import math
from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evenhand.core.errors import InvalidInputError
from evenhand.core.notices import counted, notice
from evenhand.core.schema import Amount, Number, Strict

# Weights that add up to 1 only to the last bit must not tip a score that is on the threshold.
_ROUNDING = 1e-12


class ScoredRow(Strict):
    index: Annotated[int, Field(ge=0, le=2**53)]
    """The record that this is an outcome of, as `split` numbers it."""
    weight: Amount
    score: Number
    """Your model's score or decision for this outcome."""


class DecisionSpec(Strict):
    rows: Annotated[list[ScoredRow], Field(fail_fast=True)]
    threshold: Number


def decide(spec: DecisionSpec) -> dict[str, Any]:
    """`decisions` is an iterator, for there can be a million."""
    indices, weights, scores = np.fromiter(
        ((row.index, row.weight, row.score) for row in spec.rows), np.dtype((np.float64, 3))
    ).T
    order = np.argsort(indices, kind="stable")
    records, starts = np.unique(indices[order], return_index=True)
    weights, scores = weights[order], scores[order]
    totals = np.add.reduceat(weights, starts)
    if len(empty := records[totals <= 0]):
        raise InvalidInputError(f"The weights of index {int(empty[0])} are all zero.", "/rows")
    rescaled = int((np.abs(totals - 1) > 1e-6).sum())

    def decided() -> Iterator[dict[str, Any]]:
        for index, rows in zip(
            records, starmap(slice, pairwise(np.append(starts, len(order)))), strict=True
        ):
            split_weights = weights[rows].tolist()
            total = math.fsum(split_weights)
            score = math.fsum(
                w / total * s for w, s in zip(split_weights, scores[rows].tolist(), strict=True)
            )
            selected = score >= spec.threshold - _ROUNDING * abs(spec.threshold)
            yield {"index": int(index), "score": score, "decision": int(selected)}

    detail = (
        "A map's promise of parity does not cover a threshold on averaged scores. Audit these "
        "decisions, or project the records in the mode `sample`."
    )
    warnings = [notice("no-parity-promise", detail)]
    if rescaled:
        detail = (
            f"The weights of {counted(rescaled, 'record')} did not add up to 1, and were scaled."
        )
        warnings.append(notice("weights-rescaled", detail))
    return {"decisions": decided(), "warnings": warnings}
