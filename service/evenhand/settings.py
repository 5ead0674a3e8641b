"""Every setting, read from `EVENHAND_*` environment variables."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import NoDecode

from evenhand.core.errors import StartupError
from evenhand.core.limits import MIB, Limits


def _split(value: object) -> object:
    if not isinstance(value, str):
        return value
    words = tuple(filter(None, map(str.strip, value.split(","))))
    if not words:
        # Read as "no keys", a slip such as "$OLD,$NEW" with both unset would open the service.
        raise ValueError("it is set, but lists nothing")
    return words


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Lowered = BeforeValidator(lambda value: str(value).lower())


class Settings(Limits):
    data_dir: Path = Path("evenhand-data")
    database_url: Annotated[str | None, Field(repr=False)] = None
    redis_url: Annotated[str | None, Field(repr=False)] = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], Lowered] = "info"

    api_keys: Annotated[Words, Field(repr=False)] = ()
    project_keys: Annotated[Words, Field(repr=False)] = ()
    apply_keys: Annotated[Words, Field(repr=False)] = ()
    allowed_hosts: Words = ()
    allow_unauthenticated: bool = False
    keep_deployed: bool = False

    job_timeout_seconds: PositiveFloat = 3600
    job_lease_seconds: Annotated[float, Field(ge=2)] = 10
    job_retention_seconds: Annotated[float, Field(ge=1, allow_inf_nan=False)] | None = None
    max_attempts: PositiveInt = 3
    max_queued_jobs: PositiveInt = 1000
    max_wait_seconds: PositiveFloat = 600
    max_policy_fits: PositiveInt = 2
    preload_fitter: bool = True

    map_cache_bytes: PositiveInt = 1024 * MIB
    body_memory_bytes: PositiveInt = 1024 * MIB
    max_spool_bytes: PositiveInt = 16_384 * MIB
    idle_timeout_seconds: PositiveFloat = 60
    keep_alive_seconds: PositiveInt = 5
    shutdown_seconds: PositiveInt = 20

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.project_keys or self.apply_keys)


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        # The values are left out: one of them may be a secret.
        faults = (f"EVENHAND_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise StartupError(" ".join(faults)) from None
