"""Requests that grow must not wait for each other for ever."""

import pytest

from evenhand.core.errors import BusyError, ClientLeftError
from evenhand.core.memory import MemoryBudget, MemoryShare


def shares(*sizes, patience_seconds=60):
    budget = MemoryBudget(100, patience_seconds)
    made = [MemoryShare(budget) for _ in sizes]
    for share, size in zip(made, sizes, strict=True):
        share.hold(size)
    return made


def must_wait(share, size):
    return next(share.pauses_until_held(size), None) is not None


def test_a_share_grows_once_another_has_shrunk():
    first, second = shares(50, 40)
    assert must_wait(second, 60)
    first.hold(40)
    assert not must_wait(second, 60)


def test_when_every_holder_waits_only_the_oldest_goes_on():
    first, second = shares(50, 40)
    assert must_wait(first, 70)
    assert must_wait(second, 70)
    assert must_wait(MemoryShare(first.budget), 20)
    assert not must_wait(first, 70)
    assert must_wait(second, 70)
    first.close()
    assert not must_wait(second, 70)


def test_nobody_waits_for_a_holder_that_queues_behind_them():
    queued, working = shares(50, 10)
    assert must_wait(working, 70)
    with queued.queueing():
        assert not must_wait(working, 70)


def test_shares_larger_than_the_budget_go_one_at_a_time_beside_small_ones():
    large, small = shares(1000, 25)
    assert must_wait(small, 1000)
    assert large.held == 75


def test_waiting_has_an_end():
    _, second = shares(50, 40, patience_seconds=0.05)
    with pytest.raises(BusyError):
        second.hold(60)


def test_a_thread_that_outlives_its_request_gets_nothing():
    (share,) = shares(10)
    share.close()
    with pytest.raises(ClientLeftError):
        share.hold(10)
