"""The bounds on what one request may ask for."""

from typing import Annotated

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from evenhand.core.errors import LimitError

MIB = 1 << 20
# Postgres cannot take a statement of a gigabyte, and `pg_dump` writes a value at twice its size.
MOST_STORED_BYTES = 500_000_000


class Limits(BaseSettings):
    """What one request may ask for. Each is checked before the memory is taken."""

    model_config = SettingsConfigDict(env_prefix="EVENHAND_", env_ignore_empty=True, frozen=True)

    max_body_bytes: PositiveInt = 64 * MIB
    # As JSON, the largest map that can be stored takes 1.7 GB.
    max_import_bytes: PositiveInt = 2048 * MIB
    max_nesting: Annotated[int, Field(ge=8, le=128)] = 32
    max_records: PositiveInt = 1_000_000
    max_groups: PositiveInt = 16
    max_features: PositiveInt = 64
    max_table_cells: PositiveInt = 1_000_000
    max_cells: PositiveInt = 10_000

    max_file_bytes: PositiveInt = 4096 * MIB
    max_decompressed_bytes: PositiveInt = 2048 * MIB
    max_workbook_bytes: PositiveInt = 256 * MIB
    max_file_rows: PositiveInt = 100_000_000
    max_columns: PositiveInt = 2000
    max_cell_length: PositiveInt = 100_000


def limit_map_cells(count: int, side: str, limits: Limits) -> None:
    if count > limits.max_cells:
        raise LimitError(
            f"The {side} would have {count:,} cells; the limit is {limits.max_cells:,} "
            "(EVENHAND_MAX_CELLS). Put numeric features into bins (`edges` in a population, "
            "`bins=age:26,36,46` in an upload), or repair fewer `features`.",
            "/features",
        )


def limit_stored_bytes(size: int) -> None:
    if size > MOST_STORED_BYTES:
        raise LimitError(
            f"The result would take {size:,} bytes, and {MOST_STORED_BYTES:,} can be stored. Use "
            "fewer cells, or a lower `epsilon`, which leaves fewer weights."
        )


def too_many_weights() -> LimitError:
    return LimitError(f"The map is larger than the {MOST_STORED_BYTES:,} bytes that can be stored.")
