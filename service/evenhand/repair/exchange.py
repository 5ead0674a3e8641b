"""Export and import: a map as versioned JSON. An import is certified again, never trusted."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import csr_array

from evenhand.errors import InvalidInputError, LimitError, quoted
from evenhand.repair.map_format import sparse_entries
from evenhand.repair.setting import RepairMap, Setting
from evenhand.repair.setting_format import (
    Index,
    SettingDocument,
    read_setting,
    require,
    write_setting,
)
from evenhand.repair.sources import limit_cells
from evenhand.repair.spec import Strict
from evenhand.settings import Limits
from evenhand.transport import TOLERANCE, Certificate, Solution, certify

FORMAT_VERSION = 1


class Weights(Strict):
    """γ_ij / P_i, as a sparse matrix from source cells to target cells."""

    rows: Annotated[list[Index], Field(fail_fast=True)]
    cols: Annotated[list[Index], Field(fail_fast=True)]
    values: Annotated[list[Annotated[float, Field(gt=0, le=1.000001)]], Field(fail_fast=True)]


class MapExport(SettingDocument):
    size_limit: ClassVar[str] = "max_import_bytes"

    format: Literal["evenhand-map"]
    format_version: Literal[1]
    weights: Weights
    multipliers: Annotated[list[list[float]], Field(fail_fast=True)]
    """The dual solution, from which the duality gap is worked out again."""

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, document: Any) -> Any:
        """Checked first: a later format's other faults would only confuse."""
        if isinstance(document, dict):
            if document.get("format") != "evenhand-map":
                raise ValueError("it is not an export; send what `GET /v1/maps/{id}/export` gives")
            if (version := document.get("format_version")) != FORMAT_VERSION:
                raise ValueError(
                    f"its `format_version` is {quoted(version)}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade Evenhand"
                )
        return document


def export_map(repair: RepairMap) -> dict[str, Any]:
    return {
        "format": "evenhand-map",
        "format_version": FORMAT_VERSION,
        **write_setting(repair.setting),
        "weights": sparse_entries(repair.solution.weights),
        "multipliers": repair.solution.multipliers,
    }


def import_map(document: MapExport, limits: Limits) -> tuple[RepairMap, Certificate]:
    limit_cells(len(document.source.cells), "source", limits)
    limit_cells(len(document.target.cells), "target", limits)
    if (
        len(document.groups) > limits.max_groups
        or len(document.source.features) > limits.max_features
    ):
        raise LimitError(
            f"This service takes up to {limits.max_groups} groups (EVENHAND_MAX_GROUPS) and "
            f"{limits.max_features} features (EVENHAND_MAX_FEATURES), and the map has more."
        )
    setting = read_setting(document)
    _require_stated_target(setting)
    require(len({len(row) for row in document.multipliers}) == 1, "multipliers", "be a matrix")
    weights = _weights(document.weights, (len(setting.source.cells), len(setting.target.cells)))
    solution = Solution(weights, np.array(document.multipliers, np.float64), iterations=0)
    certificate = certify(setting.problem(), weights, solution.multipliers)
    if not certificate.holds:
        raise InvalidInputError(
            f"The map's certificate does not hold: its marginal error is "
            f"{certificate.marginal_error:.2g} and its parity violation "
            f"{certificate.parity_violation:.2g}, where {TOLERANCE:g} is allowed. The file has "
            "been changed, or its numbers rounded. Export it again.",
            "/weights",
        )
    return RepairMap(setting, solution), certificate


def _require_stated_target(setting: Setting) -> None:
    """`spec` is shown to auditors, so it may not claim what the numbers do not bear out."""
    source, target, spec = setting.source, setting.target, setting.spec
    if spec.target.kind == "source":
        same = source.values() == target.values() and np.array_equal(source.mass, target.mass)
        require(same, "target", "equal the source, as `spec` says that it does")
    require(spec.denoise is bool(setting.smoothed), "spec/denoise", "agree with `smoothed`")


def _weights(entries: Weights, shape: tuple[int, int]) -> csr_array:
    lengths = {len(entries.rows), len(entries.cols), len(entries.values)}
    require(len(lengths) == 1 and lengths != {0}, "weights", "be three lists of one length")
    rows, cols = np.array(entries.rows, np.int32), np.array(entries.cols, np.int32)
    require(rows.max() < shape[0] and cols.max() < shape[1], "weights", "index cells that exist")
    weights = csr_array((np.array(entries.values), (rows, cols)), shape=shape)
    require(weights.nnz == len(rows), "weights", "not repeat an entry")
    # A row of tiny mass weighs nothing in the certificate, but its records are projected too.
    whole = np.abs(weights.sum(axis=1) - 1).max() <= TOLERANCE
    require(bool(whole), "weights", "add up to 1 in every row, or the certificate cannot hold")
    return weights
