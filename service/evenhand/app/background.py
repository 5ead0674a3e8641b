"""The threads that an API process keeps beside its requests."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from evenhand.app.service import Service
from evenhand.jobs.periodic import Periodic
from evenhand.jobs.queue import SWEEP_SECONDS
from evenhand.jobs.runner import Runner


@contextmanager
def background_work(service: Service, *, warm_solver: bool) -> Iterator[None]:
    retention = service.settings.job_retention_seconds or math.inf
    with ExitStack() as stack:
        stack.callback(service.traffic.flush)
        if service.redis is None:
            stack.enter_context(_local_runner(service, warm_solver))
        if warm_solver and service.settings.preload_fitter:
            service.policy_fitter.warm_up()
        for periodic in (
            Periodic("sweeper", service.queue.sweep, SWEEP_SECONDS),
            Periodic("map refresher", service.registry.refresh, 0.25),
            Periodic("traffic counter", service.traffic.flush, 2),
            Periodic("traffic pruner", service.traffic.forget_old, 3600),
            Periodic("job pruner", service.queue.forget_old, min(retention / 2, 600)),
        ):
            periodic.start()
            stack.callback(periodic.stop)
        yield


@contextmanager
def _local_runner(service: Service, warm_solver: bool) -> Iterator[None]:
    runner = Runner(service.queue, keeps_warm=warm_solver)
    periodic = Periodic("runner", runner.run_waiting, 0.25)
    service.queue.wake_local_runner = periodic.hurry
    periodic.start()
    try:
        yield
    finally:
        runner.stopping = True
        periodic.stop()
        runner.close()
