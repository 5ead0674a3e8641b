"""A map's stored forms: JSON for jobs and exports, and a zip of arrays for the database.

Reading checks that the parts agree with each other, whoever wrote them.
"""

import io
import json
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from xxhash import xxh3_64

from evenhand.core.arrays import FloatArray, IntArray, SparseRows
from evenhand.core.cells import distinct_cells
from evenhand.core.errors import InvalidInputError
from evenhand.core.feasibility import TOLERANCE, marginal_error, order_violation, parity_violation
from evenhand.core.features import Bins, Points, build_feature, is_unordered
from evenhand.core.notices import counted, restored, without_seriousness
from evenhand.core.values import refuse_repeats
from evenhand.serving.fitted import Document, checked_id, require_of_export
from evenhand.serving.maps import BatchShares, FittedMap, MapProblem, Side

MAP_FORMAT, MAP_FORMAT_VERSION = "evenhand-map", 2
_ZIP_HEADER, _HEADERS_BYTES = struct.Struct("<26xHH"), 1024
# Earlier releases refuse a field that they do not know, so an export's id travels as a warning.
_ID_CODE = "exported-as"
_ID_TEXT = "A later release made this map, and stored it as "


def pack_map(repair: FittedMap) -> bytes:
    weights = repair.weights
    setting = write_problem(repair.problem) | {"id": repair.id}
    packed = io.BytesIO()
    np.savez(
        packed,
        setting=np.frombuffer(json.dumps(setting).encode(), np.uint8),
        row_starts=weights.indptr,
        cols=weights.indices.astype(np.min_scalar_type(weights.shape[1])),
        values=weights.data,
        multipliers=repair.multipliers,
    )
    return packed.getvalue()


def packed_size_of_weights(count: int, target_cells: int) -> int:
    return count * (8 + np.min_scalar_type(target_cells).itemsize)


def unpack_map(content: bytes) -> FittedMap:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        setting = json.loads(arrays["setting"].tobytes())
        problem = read_problem(setting)
        shape = len(problem.source.cells), len(problem.target.cells)
        columns = arrays["cols"].astype(np.int32)
        weights = SparseRows(arrays["values"], columns, arrays["row_starts"], shape)
        return FittedMap(problem, weights, arrays["multipliers"], setting.get("id"))


def unpack_problem(start_of: Callable[[int], bytes]) -> MapProblem:
    """A stored map's problem, without its weights. `start_of(n)` gives its first n bytes.

    The problem is the zip's first member, and is not compressed.
    """
    start = io.BytesIO(start_of(_HEADERS_BYTES))
    name_length, extra_length = _ZIP_HEADER.unpack(start.read(_ZIP_HEADER.size))
    start.seek(name_length + extra_length, io.SEEK_CUR)
    np.lib.format.read_magic(start)
    (length,), _, _ = np.lib.format.read_array_header_1_0(start)
    return read_problem(json.loads(start_of(start.tell() + length)[start.tell() :]))


def export_map(repair: FittedMap) -> dict[str, Any]:
    problem = write_problem(repair.problem)
    if repair.id is not None:
        problem["warnings"].append({"code": _ID_CODE, "detail": _ID_TEXT + repair.id})
    return {
        "format": MAP_FORMAT,
        # Version 2 adds only `keep_order`, so any other map can still go back to release 0.1.
        "format_version": 2 if repair.problem.keeps_order else 1,
        **problem,
        "weights": repair.weights.entries(),
        "multipliers": repair.multipliers,
    }


def map_checksum(repair: FittedMap) -> str:
    """Of all that decides a draw. An export has no field for it, which earlier releases would
    refuse. Histories hold these, so what is hashed must never change."""
    problem = repair.problem
    sides = (problem.source, problem.target)
    features = [[feature.describe() for feature in side.features] for side in sides]
    digest = xxh3_64(json.dumps(features, sort_keys=True).encode())
    weights = repair.weights
    for indices in (*(side.cells for side in sides), weights.indptr, weights.indices):
        digest.update(np.ascontiguousarray(indices, "<i4").data)
    for numbers in (problem.cost_weights, weights.data):
        digest.update(np.ascontiguousarray(numbers, "<f8").data)
    return digest.hexdigest()


def read_map_export(document: Document) -> FittedMap:
    """An export is never trusted: its weights must keep the promise that it states."""
    warnings = list(document["warnings"])
    map_id = None
    if warnings and warnings[-1]["code"] == _ID_CODE:
        map_id = checked_id("map", warnings.pop()["detail"].removeprefix(_ID_TEXT))
    problem = read_problem({**document, "warnings": warnings})
    source, target = problem.source, problem.target
    # `spec` is shown to auditors, so it may not claim what the numbers do not bear out.
    if problem.spec["target"]["kind"] == "source":
        same = source.values() == target.values() and np.array_equal(source.mass, target.mass)
        _require(same, "target", "equal the source, as `spec` says that it does")
    denoised = problem.spec["denoise"] is bool(problem.smoothed)
    _require(denoised, "spec/denoise", "agree with `smoothed`")
    _require(len({len(row) for row in document["multipliers"]}) == 1, "multipliers", "be a matrix")
    weights = _weights(document["weights"], (len(source.cells), len(target.cells)))
    repair = FittedMap(problem, weights, np.array(document["multipliers"], np.float64), map_id)
    _require_promise_kept(repair)
    if problem.keeps_order:
        ordered = len(source.features) == 1 and not is_unordered(source.features[0])
        kept = (
            ordered
            and order_violation(weights, source.positions[:, 0], target.positions[:, 0])
            <= TOLERANCE
        )
        _require(kept, "weights", "keep order, as `spec` says that they do")
    return repair


def write_problem(problem: MapProblem) -> dict[str, Any]:
    def listed(array: FloatArray | None) -> Any:
        return None if array is None else array.tolist()

    def side(side: Side) -> dict[str, Any]:
        features = [feature.describe() for feature in side.features]
        return {"features": features, "cells": side.cells.tolist(), "mass": side.mass.tolist()}

    batch = problem.batch
    return {
        "spec": problem.spec,
        "groups": list(problem.groups),
        "source": side(problem.source),
        "target": side(problem.target),
        "distributions": listed(problem.distributions),
        "smoothed": [family.tolist() for family in problem.smoothed],
        "raked": problem.raked,
        "mixture": listed(problem.mixture),
        "sample_sizes": listed(problem.sample_sizes),
        "batch": batch and {"mass": listed(batch.mass), "size": batch.size},
        # Those of a map all have their code's default, and earlier releases refuse the field.
        "warnings": without_seriousness(problem.notices),
    }


def read_problem(document: Document) -> MapProblem:
    source, target = _side(document["source"], "source"), _side(document["target"], "target")
    spec, batch, sizes = document["spec"], document["batch"], document["sample_sizes"]
    groups, cells = len(document["groups"]), len(source.cells)
    names = [feature.name for feature in source.features]
    refuse_repeats(document["groups"], "group", "/groups")
    refuse_repeats(names, "feature", "/source/features")
    _require(bool(source.mass.min() > 0), "source/mass", "be above zero in every cell")
    _require(_same_features(source, target), "target/features", "be the source's features")
    _require(spec["features"] == names, "spec/features", "name the source's features")
    _require(set(spec["cost_weights"]) == set(names), "spec/cost_weights", "cover the features")
    _require(sizes is None or len(sizes) == groups, "sample_sizes", "have one size per group")
    kinds = ("total", "theta", "min_ratio", "max_tv", "none")
    _require(spec["parity"]["kind"] in kinds, "spec/parity", "name a known promise")
    require_theta_per_cell(spec["parity"].get("value"), len(target.cells))
    return MapProblem(
        spec=spec,
        groups=tuple(document["groups"]),
        source=source,
        target=target,
        distributions=_distributions(document["distributions"], groups, cells, "distributions"),
        smoothed=tuple(_distributions(f, groups, cells, "smoothed") for f in document["smoothed"]),
        mixture=_distributions([document["mixture"]], 1, groups, "mixture")[0],
        sample_sizes=None if sizes is None else np.array(sizes),
        batch=batch
        and BatchShares(_distributions([batch["mass"]], 1, cells, "batch/mass")[0], batch["size"]),
        raked=document["raked"],
        notices=tuple(restored(document["warnings"])),
    )


def require_theta_per_cell(value: object, cells: int) -> None:
    if isinstance(value, list) and len(value) != cells:
        raise InvalidInputError(
            f"`theta` has {counted(len(value), 'value')}, but the target has "
            f"{counted(cells, 'cell')}. Give one number, or one per target cell.",
            "/parity/value",
        )


def _require(holds: bool, field: str, rule: str) -> None:
    require_of_export("map", holds, field, rule)


def _side(document: Document, name: str) -> Side:
    features = tuple(build_feature(f, f"/{name}/features") for f in document["features"])
    points = [f["values"] for f in document["features"] if f.get("values")]
    rising = all(values == sorted(values) for values in points)
    _require(rising, f"{name}/features", "list points in rising order")
    field = f"{name}/cells"
    _require(all(len(c) == len(features) for c in document["cells"]), field, "index every feature")
    cells = np.array(document["cells"])
    exist = _are_indices(cells, [len(feature.outputs) for feature in features])
    _require(exist, field, "index points, bins and levels that exist")
    _require(len(distinct_cells(cells)[0]) == len(cells), field, "not repeat")
    mass = _distributions([document["mass"]], 1, len(cells), f"{name}/mass")[0]
    return Side(features, cells, mass)


def _are_indices(array: IntArray, sizes: int | Sequence[int]) -> bool:
    return array.dtype.kind in "iu" and bool(((array >= 0) & (array < sizes)).all())


def _same_features(source: Side, target: Side) -> bool:
    return len(source.features) == len(target.features) and all(
        (ours == theirs and (not isinstance(ours, Bins) or ours.representatives is not None))
        or (isinstance(ours, Points) and isinstance(theirs, Points) and ours.name == theirs.name)
        for ours, theirs in zip(source.features, target.features, strict=True)
    )


def _distributions(rows: Sequence[list[float]], count: int, size: int, field: str) -> FloatArray:
    _require(len(rows) == count and all(len(r) == size for r in rows), field, f"have {size} shares")
    shares = np.array(rows, np.float64)
    _require(bool(np.abs(shares.sum(axis=1) - 1).max() < 1e-9), field, "add up to 1")
    _require(bool(shares.min() >= 0), field, "not be negative")
    return shares


def _weights(entries: Document, shape: tuple[int, int]) -> SparseRows:
    lengths = {len(entries[part]) for part in ("rows", "cols", "values")}
    _require(len(lengths) == 1 and lengths != {0}, "weights", "be three lists of one length")
    rows, columns = np.asarray(entries["rows"]), np.asarray(entries["cols"])
    values = np.asarray(entries["values"], np.float64)
    _require(rows.ndim == columns.ndim == values.ndim == 1, "weights", "be lists of numbers")
    exist = _are_indices(rows, shape[0]) and _are_indices(columns, shape[1])
    _require(exist, "weights", "index cells that exist")
    _require(bool(values.min() > 0), "weights", "be above zero")
    places = rows.astype(np.int64)
    places *= shape[1]
    places += columns.astype(np.int32, copy=False)
    if not (places[1:] > places[:-1]).all():
        order = np.unique(places, return_index=True)[1]
        _require(len(order) == len(places), "weights", "not repeat an entry")
        rows, columns, values = rows[order], columns[order], values[order]
    del places
    # A row of tiny mass weighs nothing in the certificate, but its records are projected too.
    whole = np.abs(np.bincount(rows, values, shape[0]) - 1).max() <= TOLERANCE
    _require(bool(whole), "weights", "add up to 1 in every row, or the certificate cannot hold")
    starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
    return SparseRows(values, columns.astype(np.int32, copy=False), starts, shape)


def _require_promise_kept(repair: FittedMap) -> None:
    problem, weights = repair.problem, repair.weights
    distributions = np.vstack([problem.source.mass, *problem.families])
    landed = repair.landing(distributions)
    row_sums = np.add.reduceat(weights.data, weights.indptr[:-1])
    error = marginal_error(row_sums, distributions, landed[0], problem.target.mass)
    violation = parity_violation(*problem.parity, np.split(landed[1:], len(problem.families)))
    if not (error <= TOLERANCE and violation <= TOLERANCE):
        raise InvalidInputError(
            f"The map's certificate does not hold: its marginal error is {error:.2g} and its "
            f"parity violation {violation:.2g}, where {TOLERANCE:g} is allowed. The file has "
            "been changed, or its numbers rounded. Export it again.",
            "/weights",
        )
