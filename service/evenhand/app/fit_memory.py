"""A fit's share of the memory budget, as it goes from tables to arrays to the child."""

from evenhand.core.errors import LimitError
from evenhand.core.limits import MIB
from evenhand.core.machine import most_memory
from evenhand.core.memory import memory_share
from evenhand.fitting.policies.people import PolicyInputs
from evenhand.fitting.policies.sizes import FitSize, size_of
from evenhand.jobs.parcel import Parcel
from evenhand.settings import Settings

# An API process and its children take at least this between requests.
_AT_REST_BYTES = 256 * MIB
_MEGABYTE = 10**6


class FitMemory:
    """Each step waits until the budget has room for it, and refuses what can never have any."""

    def __init__(self, settings: Settings) -> None:
        self._share = memory_share()
        self.body_bytes = self._share.held
        """A JSON body lives as long as its request."""
        self._table_bytes = 0
        self._most, self._advice = _limit(settings)

    def add_to_tables(self, size: int) -> None:
        """They are held until their people have been read."""
        self._table_bytes += size
        needed = self.body_bytes + self._table_bytes
        self._require(needed, "Holding the rows")
        self._share.hold(needed)

    def prepare_to_read(self, size: FitSize) -> None:
        """The child's part is taken now too, so that a fit seldom waits with its arrays made."""
        reading = self._table_bytes + size.reading_bytes
        needed = self.body_bytes + max(reading, size.fitting_bytes)
        self._require(needed, _described(size))
        self._share.hold(needed)

    def parcel_of(self, inputs: PolicyInputs) -> Parcel:
        """The arrays move to the child, and so count only once."""
        size = size_of(inputs)
        needed = self.body_bytes + size.fitting_bytes
        self._require(needed, _described(size))
        parcel = Parcel(inputs)
        if needed > self._share.held:
            # While it waits, it claims no more than it has.
            self._share.hold(min(self.body_bytes + parcel.size, self._share.held))
            self._share.hold(needed)
        return parcel

    def _require(self, needed: int, purpose: str) -> None:
        if needed > self._most:
            raise LimitError(
                f"{purpose} needs at least {needed / _MEGABYTE:,.0f} MB of memory, and a fit may "
                f"have {self._most / _MEGABYTE:,.0f} MB. Send a random sample of the rows, name "
                f"fewer `features`, or {self._advice}."
            )


def _limit(settings: Settings) -> tuple[int, str]:
    """The most that one fit may take, and how to raise that.

    The default budget says nothing of the machine, so a fit that passes it only has to go alone.
    """
    of_machine = most_memory()
    spare = max(of_machine - _AT_REST_BYTES, of_machine // 2)
    if "body_memory_bytes" in settings.model_fields_set and settings.body_memory_bytes < spare:
        return settings.body_memory_bytes, "raise EVENHAND_BODY_MEMORY_BYTES"
    return spare, "give the service's machine or container more memory"


def _described(size: FitSize) -> str:
    return f"A fit of {size.people:,} people and {size.features} features"
