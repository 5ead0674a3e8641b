"""The threads that an API process keeps beside its requests."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from evenhand.app.recovery import sweep
from evenhand.app.runner import Runner
from evenhand.app.service import Service
from evenhand.jobs.chores import Chore


@contextmanager
def background_work(service: Service) -> Iterator[None]:
    with ExitStack() as stack:
        stack.callback(service.traffic.flush)
        if service.redis is None:
            stack.enter_context(_local_runner(service))
        for chore in (
            Chore("sweeper", lambda: sweep(service), 1),
            Chore("map refresher", service.hot_maps.refresh, 0.25),
            Chore("traffic counter", service.traffic.flush, 2),
            Chore("traffic pruner", service.traffic.forget_old, 3600),
        ):
            chore.start()
            stack.callback(chore.stop)
        yield


@contextmanager
def _local_runner(service: Service) -> Iterator[None]:
    runner = Runner(service)
    chore = Chore("runner", runner.run_waiting, 0.25)
    service.wake_local_runner = chore.hurry
    chore.start()
    try:
        yield
    finally:
        runner.stopping = True
        chore.stop()
        runner.close()
