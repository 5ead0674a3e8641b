"""Running a method's steps: ending it when it breaks down, and reporting on it sparingly."""

from collections.abc import Callable, Iterator
from math import inf
from time import monotonic
from typing import TypeVar

import numpy as np

from evenhand.transport.problem import Progress

SECONDS_BETWEEN_REPORTS = 0.05

Step = TypeVar("Step")


def guarded(steps: Iterator[Step]) -> Iterator[Step]:
    """The steps up to the first whose arithmetic fails. The caller's own errors pass through."""
    while True:
        try:
            with np.errstate(all="raise", under="ignore"):
                step = next(steps)
        except (StopIteration, ArithmeticError, np.linalg.LinAlgError):
            return
        yield step


def throttled(progress: Callable[[Progress], None]) -> Callable[[Progress], None]:
    """Pass on the first report and few after it, as a report can cost more than a sweep."""
    due = -inf

    def report(step: Progress) -> None:
        nonlocal due
        if monotonic() >= due:
            progress(step)
            due = monotonic() + SECONDS_BETWEEN_REPORTS

    return report
