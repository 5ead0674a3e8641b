"""Records are never stored, and neither is a value that points to one person."""

from collections.abc import Mapping

from evenhand.core.errors import listed
from evenhand.core.notices import counted

# No level, knot or group is stored unless this many people share it.
FEWEST_PEOPLE = 5


def listed_if_shared(sizes: Mapping[str, float], noun: str) -> str:
    """For a warning, which is stored: the values that many people share, and how many others there
    are. `sizes` has the number of people with each value."""
    shared = [value for value, size in sizes.items() if size >= FEWEST_PEOPLE]
    rare = len(sizes) - len(shared)
    if not rare:
        return listed(shared)
    others = f"{counted(rare, noun)} that fewer than {FEWEST_PEOPLE} people have"
    return f"{listed(shared)} and {others}" if shared else others
