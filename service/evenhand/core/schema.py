"""The pydantic types that requests of every kind are built from."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

ALIAS_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
LONGEST_NOTE = 1000

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Amount = Annotated[float, Field(ge=0, le=1e100)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
NameList = Annotated[list[Name], Field(min_length=1, max_length=8)]
Names = Name | NameList
Level = Annotated[str, Field(max_length=1000)] | bool | int | float
# A long list stops at its first error, or a million bad entries would make a million messages.
Amounts = Annotated[list[Amount], Field(fail_fast=True)]
Records = Annotated[list[dict[str, Any]], Field(min_length=1, fail_fast=True)]
Cells = Annotated[list[Annotated[list[Level], Field(fail_fast=True)]], Field(fail_fast=True)]


class Strict(BaseModel):
    """Refuses unknown fields, numbers written as text, and NaN."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def check_promise(kind: str, value: float | list[float] | None) -> None:
    if kind in ("total", "none"):
        if value is not None:
            raise ValueError(f"`{kind}` takes no `value`")
    elif value is None:
        raise ValueError(f"`{kind}` needs a `value`")
    elif kind == "min_ratio" and (isinstance(value, list) or not 0 < value <= 1):
        raise ValueError("`min_ratio` takes one `value` above 0 and at most 1, such as 0.8")
    elif kind == "max_tv" and (isinstance(value, list) or value > 1):
        raise ValueError("`max_tv` takes one `value` from 0 to 1, such as 0.05")
