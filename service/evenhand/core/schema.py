"""The pydantic types that requests of every kind are built from."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Amount = Annotated[float, Field(ge=0, le=1e100)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Level = Annotated[str, Field(max_length=1000)] | bool | int | float
# A long list stops at its first error, or a million bad entries would make a million messages.
Amounts = Annotated[list[Amount], Field(fail_fast=True)]
Cells = Annotated[list[Annotated[list[Level], Field(fail_fast=True)]], Field(fail_fast=True)]


class Strict(BaseModel):
    """Refuses unknown fields, numbers written as text, and NaN."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
