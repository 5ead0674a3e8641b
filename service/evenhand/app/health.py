"""Whether the service can do its work, and the figures that every process shares."""

from contextlib import suppress

from evenhand.app.service import Service
from evenhand.core.errors import UnavailableError
from evenhand.store import jobs, resources


def database_answers(service: Service) -> bool:
    with suppress(UnavailableError), service.database.reading() as session:
        jobs.count_queued(session)
        return True
    return False


def census(service: Service) -> tuple[dict[str, int], dict[str, int]]:
    """How many jobs there are in each state, and how many resources of each kind."""
    with service.database.reading() as session:
        return jobs.count_by_state(session), resources.count_by_kind(session)
