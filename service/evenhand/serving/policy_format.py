"""A policy as versioned JSON, which is both its export and what the database holds.

A policy is written in the earliest format that can hold its rule, so that an earlier release either
decides as this one does, or refuses it.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest

from evenhand.core.arrays import FloatArray
from evenhand.core.features import build_feature
from evenhand.core.values import refuse_repeats
from evenhand.serving.fitted import Document, checked_id, require_of_export
from evenhand.serving.group_model import Curve, GroupModel, Lookup, Term
from evenhand.serving.policies import Baseline, DecisionRule, Description, OutcomeChances, Policy
from evenhand.serving.policy_format_2 import from_format_2, to_format_2

POLICY_FORMAT = "evenhand-policy"
POLICY_FORMAT_VERSION = 3
_FIRST_VERSION = 2
_LARGEST_NUMBER = 1e120
# Release 0.2 reads no version from its database or a pickle. It cannot open what is under this key.
_WRAPPER = "policy"


def _version_needed(rule: DecisionRule) -> int:
    newer = [rule.max_adjustment, rule.model.names_with_blanks, rule.missing, rule.outcome_chances]
    return POLICY_FORMAT_VERSION if any(newer) else _FIRST_VERSION


def export_policy(policy: Policy) -> dict[str, Any]:
    rule = policy.rule
    baseline = policy.baseline
    description = policy.description
    document = {
        "format": POLICY_FORMAT,
        "format_version": _version_needed(rule),
        "spec": description.spec,
        "groups": list(rule.groups),
        "intercepts": rule.model.intercepts.tolist(),
        "terms": [term.describe() for term in rule.model.terms],
        "coefficients": rule.coefficients.tolist(),
        "baseline": {
            "score_edges": list(baseline.score_edges),
            "score_range": list(baseline.score_range),
            "shares": [shares.tolist() for shares in baseline.shares],
            "size": baseline.size,
        },
        "report": description.report,
        "certificate": description.certificate,
        "warnings": description.warnings,
    }
    if policy.id is not None:
        document["id"] = policy.id
    if (chances := rule.outcome_chances) is not None:
        document["outcome_chances"] = {"knots": list(chances.knots), "values": list(chances.values)}
        document["constant"] = rule.constant
    if document["format_version"] == _FIRST_VERSION:
        document = to_format_2(document)
    return document | {"checksum": _checksum(document)}


def export_checksum(policy: Policy) -> str:
    return str(export_policy(policy)["checksum"])


def pack_policy(policy: Policy) -> bytes:
    document = export_policy(policy)
    if document["format_version"] != _FIRST_VERSION:
        document = {_WRAPPER: document}
    return json.dumps(document, allow_nan=False).encode()


def unpack_policy(content: bytes) -> Policy:
    document = json.loads(content)
    return _read(document.get(_WRAPPER, document))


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
    version = document["format_version"]
    _require(version <= POLICY_FORMAT_VERSION, "format_version", "be one that this release reads")
    if version == _FIRST_VERSION:
        document = from_format_2(document)
    rule = _rule(document)
    _require(version >= _version_needed(rule), "format_version", "be one that can hold the rule")
    description = Description(
        document["spec"], document["report"], document["certificate"], document["warnings"]
    )
    baseline = _baseline(document["baseline"], rule.model)
    return Policy(rule, baseline, description, checked_id("policy", document.get("id")))


def _rule(document: Document) -> DecisionRule:
    spec = document["spec"]
    groups = document["groups"]
    refuse_repeats(groups, "group", "/groups")
    cut_offs = _numbers(spec["cut_offs"], (len(spec["cut_offs"]),), "spec/cut_offs")
    _require(0 < len(cut_offs) == len(set(cut_offs)), "spec/cut_offs", "differ")
    limit = spec.get("max_adjustment")
    _require(limit is None or limit > 0, "spec/max_adjustment", "be above 0")
    logits = len(groups) - 1
    model = GroupModel(
        _numbers(document["intercepts"], (logits,), "intercepts"),
        tuple(_term(term, logits) for term in document["terms"]),
    )
    _require(
        logits > 0 and model.feature_names == spec["features"], "spec/features", "be the terms'"
    )
    coefficients = _numbers(document["coefficients"], (len(cut_offs), len(groups)), "coefficients")
    return DecisionRule(
        score=str(spec["score"]),
        better=spec["better"],
        given_cut_offs=tuple(cut_offs.tolist()),
        moves=spec["moves"],
        max_adjustment=None if limit is None else float(limit),
        groups=tuple(groups),
        model=model,
        coefficients=coefficients,
        missing={field: list(values) for field, values in (spec.get("missing") or {}).items()},
        outcome_chances=_outcome_chances(document),
        constant=float(_numbers([document.get("constant") or 0], (1,), "constant")[0]),
    )


def _outcome_chances(document: Document) -> OutcomeChances | None:
    stated = document.get("outcome_chances")
    is_needed = document["spec"].get("criterion") == "opportunity"
    _require((stated is not None) == is_needed, "outcome_chances", "go with equal opportunity")
    if stated is None:
        _require(not document.get("constant"), "constant", "go with equal opportunity")
        return None
    knots = _rising(stated["knots"], "outcome_chances")
    _require(len(knots) > 0, "outcome_chances", "have knots")
    values = _numbers(stated["values"], (len(knots),), "outcome_chances")
    return OutcomeChances(knots, tuple(values.tolist()))


def _baseline(stated: Document, model: GroupModel) -> Baseline:
    sizes = [len(stated["score_edges"]) + 1, *(len(term.values) for term in model.terms)]
    _require(
        len(stated["shares"]) == len(sizes), "baseline/shares", "cover the score and the terms"
    )
    low, high = _numbers(stated["score_range"], (2,), "baseline/score_range").tolist()
    return Baseline(
        _rising(stated["score_edges"], "baseline/score_edges"),
        (low, high),
        tuple(
            _numbers(shares, (size + 1,), "baseline/shares")
            for shares, size in zip(stated["shares"], sizes, strict=True)
        ),
        stated["size"],
    )


def _term(term: Document, logits: int) -> Term:
    blank = None if term.get("blank") is None else _numbers(term["blank"], (logits,), "terms")
    if "knots" in term:
        knots = _rising(term["knots"], "terms")
        _require(len(knots) > 0, "terms", "have knots")
        values = _numbers(term["values"], (len(knots), logits), "terms")
        return Curve(term["feature"], knots, values, blank)
    features = tuple(build_feature(feature, "/terms") for feature in term["features"])
    _require(blank is None or len(features) == 1, "terms", "have a `blank` only for one feature")
    cells = _numbers(term["cells"], (len(term["cells"]), len(features)), "terms").astype(np.int64)
    return Lookup(features, cells, _numbers(term["values"], (len(cells), logits), "terms"), blank)


def _rising(given: Any, field: str) -> tuple[float, ...]:
    numbers = _numbers(given, (len(given),), field)
    _require(bool((np.diff(numbers) > 0).all()), field, "rise")
    return tuple(numbers.tolist())


def _numbers(given: Any, shape: tuple[int, ...], field: str) -> FloatArray:
    whole = len(given) == shape[0] and (len(shape) == 1 or all(len(r) == shape[1] for r in given))
    _require(whole, field, f"have {' by '.join(map(str, shape))} numbers")
    numbers = np.array(given, np.float64).reshape(shape)
    _require(bool((np.abs(numbers) <= _LARGEST_NUMBER).all()), field, "be finite")
    return numbers


def _require(holds: bool, field: str, rule: str) -> None:
    require_of_export("policy", holds, field, rule)
