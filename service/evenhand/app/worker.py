"""The life of an `evenhand worker` process."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from evenhand.app.recovery import sweep
from evenhand.app.runner import Runner
from evenhand.app.service import Service
from evenhand.errors import UnavailableError
from evenhand.jobs.chores import Chore
from evenhand.jobs.rq_worker import take_messages
from evenhand.store.redis_link import connect

log = logging.getLogger(__name__)


def work(service: Service, runner: Runner) -> None:
    """Until `runner.stopping`. While there is no Redis, it takes jobs straight from their rows."""
    url = service.settings.redis_url
    with ExitStack() as stack:
        stack.callback(runner.close)
        sweeper = Chore("sweeper", lambda: sweep(service), 1)
        sweeper.start()
        stack.callback(sweeper.stop)
        runner.warm_up()
        log.info("worker started")
        while not runner.stopping:
            if url and service.redis and service.redis.is_up():
                with closing(connect(url, timeout=5)) as redis:
                    take_messages(
                        redis,
                        lambda job_id: _despite_faults(partial(runner.run, job_id)),
                        lambda: runner.stopping,
                    )
            _despite_faults(runner.run_next)
            time.sleep(0.25)
    log.info("worker stopped")


def _despite_faults(step: Callable[[], object]) -> None:
    """A job that a fault leaves behind is the sweeper's to hand back."""
    try:
        with suppress(UnavailableError):
            step()
    except Exception:
        log.exception("runner failed")
