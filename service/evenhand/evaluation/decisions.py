"""The paper's Section 5 rule: select a record if its mean score reaches a threshold."""

import math
from collections import defaultdict
from typing import Annotated, Any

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
    outcomes: defaultdict[int, list[ScoredRow]] = defaultdict(list)
    for row in spec.rows:
        outcomes[row.index].append(row)
    decisions, rescaled = [], 0
    for index, rows in sorted(outcomes.items()):
        total = math.fsum(row.weight for row in rows)
        if not total > 0:
            raise InvalidInputError(f"The weights of index {index} are all zero.", "/rows")
        rescaled += abs(total - 1) > 1e-6
        score = math.fsum(row.weight / total * row.score for row in rows)
        selected = score >= spec.threshold - _ROUNDING * abs(spec.threshold)
        decisions.append({"index": index, "score": score, "decision": int(selected)})
    detail = "A threshold on averaged scores keeps no parity promise. Audit it, or use `sample`."
    warnings = [notice("no-parity-promise", detail)]
    if rescaled:
        detail = (
            f"The weights of {counted(rescaled, 'record')} did not add up to 1, and were scaled."
        )
        warnings.append(notice("weights-rescaled", detail))
    return {"decisions": decisions, "warnings": warnings}
