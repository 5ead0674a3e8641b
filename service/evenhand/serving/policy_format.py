"""A policy as versioned JSON, which is both its export and what the database holds."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest

from evenhand.core.arrays import FloatArray
from evenhand.core.features import build_feature
from evenhand.core.values import refuse_repeats
from evenhand.serving.fitted import Document, require_of_export
from evenhand.serving.group_model import Curve, GroupModel, Lookup, Term
from evenhand.serving.policies import Baseline, Policy

POLICY_FORMAT, POLICY_FORMAT_VERSION = "evenhand-policy", 2
_FINDINGS = ("report", "certificate", "warnings")


def export_policy(policy: Policy) -> dict[str, Any]:
    baseline = policy.baseline
    document = {
        "format": POLICY_FORMAT,
        "format_version": POLICY_FORMAT_VERSION,
        "spec": policy.spec,
        "groups": list(policy.groups),
        "intercepts": policy.model.intercepts.tolist(),
        "terms": [term.describe() for term in policy.model.terms],
        "coefficients": policy.coefficients.tolist(),
        "baseline": {
            "score_edges": list(baseline.score_edges),
            "score_range": list(baseline.score_range),
            "shares": [shares.tolist() for shares in baseline.shares],
            "size": baseline.size,
        },
        **policy.findings,
    }
    return document | {"checksum": _checksum(document)}


def pack_policy(policy: Policy) -> bytes:
    return json.dumps(export_policy(policy), allow_nan=False).encode()


def unpack_policy(content: bytes) -> Policy:
    return _read(json.loads(content))


def read_policy_export(document: Document) -> Policy:
    """The promise cannot be checked without the records, but a slip of the hand can be seen."""
    unchanged = document["checksum"] == _checksum(document)
    _require(unchanged, "checksum", "match the rest, or its report would be of another policy")
    resolved = ("score", "better", "features", "cut_offs", "moves", "parity")
    _require(all(document["spec"].get(field) for field in resolved), "spec", "be whole")
    return _read(document)


def _checksum(document: Document) -> str:
    def canonical(part: Any) -> Any:
        """Other programs write 1.0 as 1, and may reorder fields."""
        if isinstance(part, Mapping):
            return {name: canonical(value) for name, value in part.items() if value is not None}
        if isinstance(part, list | tuple):
            return list(map(canonical, part))
        return part + 0.0 if type(part) in (int, float) else part

    covered = {**document, "checksum": None, "spec": {**document["spec"], "name": None}}
    return xxh3_64_hexdigest(json.dumps(canonical(covered), sort_keys=True).encode())


def _read(document: Document) -> Policy:
    spec, groups, stated = document["spec"], document["groups"], document["baseline"]
    refuse_repeats(groups, "group", "/groups")
    cut_offs = _numbers(spec["cut_offs"], (len(spec["cut_offs"]),), "spec/cut_offs")
    _require(0 < len(cut_offs) == len(set(cut_offs)), "spec/cut_offs", "differ")
    logits = len(groups) - 1
    model = GroupModel(
        _numbers(document["intercepts"], (logits,), "intercepts"),
        tuple(_term(term, logits) for term in document["terms"]),
    )
    _require(
        logits > 0 and model.feature_names == spec["features"], "spec/features", "be the terms'"
    )
    sizes = [len(stated["score_edges"]) + 1, *(len(term.values) for term in model.terms)]
    _require(
        len(stated["shares"]) == len(sizes), "baseline/shares", "cover the score and the terms"
    )
    low, high = _numbers(stated["score_range"], (2,), "baseline/score_range").tolist()
    baseline = Baseline(
        _rising(stated["score_edges"], "baseline/score_edges"),
        (low, high),
        tuple(
            _numbers(shares, (size + 1,), "baseline/shares")
            for shares, size in zip(stated["shares"], sizes, strict=True)
        ),
        stated["size"],
    )
    coefficients = _numbers(document["coefficients"], (len(cut_offs), len(groups)), "coefficients")
    findings = {name: document[name] for name in _FINDINGS}
    return Policy(spec, tuple(groups), model, coefficients, baseline, findings)


def _term(term: Document, logits: int) -> Term:
    if "knots" in term:
        knots = _rising(term["knots"], "terms")
        _require(len(knots) > 0, "terms", "have knots")
        return Curve(
            term["feature"], knots, _numbers(term["values"], (len(knots), logits), "terms")
        )
    features = tuple(build_feature(feature, "/terms") for feature in term["features"])
    cells = _numbers(term["cells"], (len(term["cells"]), len(features)), "terms").astype(np.int64)
    return Lookup(features, cells, _numbers(term["values"], (len(cells), logits), "terms"))


def _rising(given: Any, field: str) -> tuple[float, ...]:
    numbers = _numbers(given, (len(given),), field)
    _require(bool((np.diff(numbers) > 0).all()), field, "rise")
    return tuple(numbers.tolist())


def _numbers(given: Any, shape: tuple[int, ...], field: str) -> FloatArray:
    whole = len(given) == shape[0] and (len(shape) == 1 or all(len(r) == shape[1] for r in given))
    _require(whole, field, f"have {' by '.join(map(str, shape))} numbers")
    numbers = np.array(given, np.float64).reshape(shape)
    _require(bool((np.abs(numbers) <= 1e120).all()), field, "be finite")
    return numbers


def _require(holds: bool, field: str, rule: str) -> None:
    require_of_export("policy", holds, field, rule)
