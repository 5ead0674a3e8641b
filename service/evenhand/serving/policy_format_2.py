"""A policy in format 2, which release 0.2 reads.

That release refuses any field that it does not know. So what later reports add travels as JSON in
one more warning, which it shows and keeps, and which this release takes out again.
"""

import json
from copy import deepcopy
from typing import Any

from evenhand.core.notices import without_seriousness
from evenhand.serving.fitted import Document, require_of_export

_SEVERAL_FAVOURABLE = "spec/favourable"
# Each is a path to a field that describes a policy, and that no decision depends on.
_LATER_FIELDS = (
    "id",
    "spec/where",
    "spec/records_weight",
    _SEVERAL_FAVOURABLE,
    "spec/group_probabilities",
    "spec/rest",
    "spec/criterion",
    "report/before/selection",
    "report/after/selection",
    "certificate/order_violation",
    "report/estimate",
    "report/calibration",
    "report/before/weighted",
    "report/after/weighted",
    "report/counted",
    "report/frontier_left_out",
    "certificate/adjustment_excess",
    "certificate/report_error",
)
_SERIOUS = "serious"
_CARRIER_CODE = "report-has-more"
_CARRIER_TEXT = "A later release made this policy, and would show this as part of its report: "


def to_format_2(document: Document) -> dict[str, Any]:
    earlier = _copied(document)
    carried = {}
    for path in _LATER_FIELDS:
        parent, name = _holder(earlier, path)
        # Format 2 has a place for one favourable value.
        if name in parent and (path != _SEVERAL_FAVOURABLE or isinstance(parent[name], list)):
            carried[path] = parent.pop(name)
    warnings = document["warnings"]
    if any(_SERIOUS in warning for warning in warnings):
        carried[_SERIOUS] = [warning.get(_SERIOUS) for warning in warnings]
    earlier["warnings"] = without_seriousness(warnings)
    if carried:
        detail = _CARRIER_TEXT + json.dumps(carried, sort_keys=True)
        earlier["warnings"].append({"code": _CARRIER_CODE, "detail": detail})
    return earlier


def from_format_2(document: Document) -> Document:
    warnings = document["warnings"]
    if not warnings or warnings[-1]["code"] != _CARRIER_CODE:
        return document
    carried = _carried(warnings[-1]["detail"])
    later = _copied(document)
    later["warnings"].pop()
    for path in _LATER_FIELDS:
        if path in carried:
            parent, name = _holder(later, path)
            parent[name] = carried[path]
    for warning, serious in zip(later["warnings"], carried.get(_SERIOUS, ()), strict=False):
        if serious is not None:
            warning[_SERIOUS] = serious
    return later


def _carried(detail: str) -> dict[str, Any]:
    try:
        carried = json.loads(detail.removeprefix(_CARRIER_TEXT))
    except (ValueError, RecursionError):
        carried = None
    is_whole = isinstance(carried, dict) and isinstance(carried.get(_SERIOUS, []), list)
    require_of_export("policy", is_whole, "warnings", "be as they were exported")
    return dict(carried)


def _copied(document: Document) -> dict[str, Any]:
    """With its own copy of each part that may be changed."""
    parts = {"warnings", *(path.split("/")[0] for path in _LATER_FIELDS if "/" in path)}
    return {**document, **{part: deepcopy(document[part]) for part in parts}}


def _holder(document: dict[str, Any], path: str) -> tuple[dict[str, Any], str]:
    *parents, name = path.split("/")
    for parent in parents:
        document = document[parent]
    return document, name
