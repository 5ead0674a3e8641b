"""A map as the database holds it: the setting as JSON and the weights as arrays, in one zip."""

import io
from typing import Any

import numpy as np
from pydantic_core import to_json
from scipy.sparse import csr_array

from evenhand.repair.setting import RepairMap
from evenhand.repair.setting_format import SettingDocument, read_setting, write_setting
from evenhand.transport import Solution


def pack_map(repair: RepairMap) -> bytes:
    weights, packed = repair.solution.weights, io.BytesIO()
    np.savez(
        packed,
        setting=np.frombuffer(to_json(write_setting(repair.setting)), np.uint8),
        row_starts=weights.indptr,
        cols=weights.indices.astype(np.min_scalar_type(weights.shape[1])),
        values=weights.data,
        multipliers=repair.solution.multipliers,
    )
    return packed.getvalue()


def unpack_map(content: bytes) -> RepairMap:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        setting = read_setting(SettingDocument.model_validate_json(arrays["setting"].tobytes()))
        weights = csr_array(
            (arrays["values"], arrays["cols"].astype(np.int32), arrays["row_starts"]),
            shape=(len(setting.source.cells), len(setting.target.cells)),
        )
        return RepairMap(setting, Solution(weights, arrays["multipliers"], iterations=0))


def sparse_entries(matrix: csr_array) -> dict[str, Any]:
    """The matrix as three arrays, which `json_chunks` writes without building lists."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    return {"rows": rows, "cols": matrix.indices, "values": matrix.data}


def describe_coupling(repair: RepairMap) -> dict[str, Any]:
    source, target = repair.setting.source, repair.setting.target
    return {
        "features": repair.setting.feature_names,
        "source": {"cells": source.values(), "mass": source.mass},
        "target": {"cells": target.values(), "mass": target.mass},
        "weights": sparse_entries(repair.solution.weights),
    }
