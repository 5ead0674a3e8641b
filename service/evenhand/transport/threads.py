"""Keeping BLAS to one thread where more would be slower."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def single_threaded(when: bool = True) -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _blas().limit(limits=1 if when else None)
    return limit


@cache
def _blas() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than solving a small problem."""
    return ThreadpoolController().select(user_api="blas")
