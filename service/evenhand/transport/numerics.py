"""Numerical tools that the solvers of both problems share. The certificates use none of them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from math import inf
from time import monotonic
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from evenhand.core.arrays import FloatArray

# The largest duality gap accepted, as a share of the objective's order of magnitude.
GAP_TOLERANCE = 1e-6
# A cell lighter than this is treated as empty, which keeps every product in range.
NEGLIGIBLE_MASS = 1e-30
# Weights stop at exp(LOG_FLOOR): far below any that matters, and far above slow denormal numbers.
LOG_FLOOR = -200.0
# In a plan with fewer entries, BLAS threads wait on each other for longer than they work.
THREADED_ENTRIES = 4_000_000
CACHED_ENTRIES = 1 << 15
SECONDS_BETWEEN_REPORTS = 0.05

T = TypeVar("T")


def single_threaded(when: bool = True) -> AbstractContextManager[object]:
    """Keep BLAS to one thread, for work so small that more would be slower."""
    limit: AbstractContextManager[object] = _blas().limit(limits=1 if when else None)
    return limit


@cache
def _blas() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than solving a small problem."""
    return ThreadpoolController().select(user_api="blas")


def row_blocks(n: int, m: int, entries: int = CACHED_ENTRIES) -> Iterator[slice]:
    """Slices of rows small enough that a chain of operations on one stays in the cache."""
    height = max(1, entries // m)
    return (slice(top, top + height) for top in range(0, n, height))


def ridge_cholesky(build: Callable[[], NDArray[Any]], ridge: float, growth: float) -> NDArray[Any]:
    """The Cholesky factor of A + δ I, for the first δ of ridge, growth · ridge, … that has one.

    `build` returns a new A each time, of norm at most about 1, which is factorised in place if it
    is in Fortran order. Only the upper triangle is read, and only that of the result is valid.
    """
    # The API process imports this module for `single_threaded`, and has no use for LAPACK.
    from scipy.linalg import lapack

    while ridge < 1:
        matrix = build()
        matrix[np.diag_indices_from(matrix)] += ridge
        potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
        factor, failed = potrf(matrix, overwrite_a=True, clean=False)
        if not failed:
            return np.asarray(factor)
        del matrix, factor  # So that two large matrices are never held at once.
        ridge *= growth
    raise np.linalg.LinAlgError("The matrix is not positive definite.")


def step_to_boundary(fraction: float, *relative_changes: FloatArray) -> float:
    """The longest step, up to 1, that takes no variable more than `fraction` of the way to 0."""
    return fraction / max(-float(part.min(initial=-fraction)) for part in relative_changes)


def guarded(steps: Iterator[T]) -> Iterator[T]:
    """The steps up to the first whose arithmetic fails. The caller's own errors pass through."""
    while True:
        try:
            with np.errstate(all="raise", under="ignore"):
                step = next(steps)
        except (StopIteration, ArithmeticError, np.linalg.LinAlgError):
            return
        yield step


def throttled(progress: Callable[[T], None]) -> Callable[[T], None]:
    """Pass on the first report and few after it, as a report can cost more than a sweep."""
    due = -inf

    def report(step: T) -> None:
        nonlocal due
        if monotonic() >= due:
            progress(step)
            due = monotonic() + SECONDS_BETWEEN_REPORTS

    return report
