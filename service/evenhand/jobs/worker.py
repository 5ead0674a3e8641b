"""The life of an `evenhand worker` process."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from redis import RedisError

from evenhand.core.errors import UnavailableError
from evenhand.jobs.messages import take_next
from evenhand.jobs.periodic import Periodic
from evenhand.jobs.queue import SWEEP_SECONDS, JobQueue
from evenhand.jobs.runner import Runner
from evenhand.store.redis_link import connect

log = logging.getLogger(__name__)

# The worker looks up this often, to see whether it should stop.
_LISTENING_SECONDS = 1
_REDIS_TIMEOUT_SECONDS = 5


def work(queue: JobQueue, runner: Runner) -> None:
    """Until `runner.stopping`. While there is no Redis, it takes jobs straight from their rows."""
    url = queue.settings.redis_url
    with ExitStack() as stack:
        stack.callback(runner.close)
        sweeper = Periodic("sweeper", queue.sweep, SWEEP_SECONDS)
        sweeper.start()
        stack.callback(sweeper.stop)
        runner.warm_up()
        log.info("worker started")
        while not runner.stopping:
            if url and queue.redis and queue.redis.is_up():
                _despite_faults(partial(_take_messages, url, runner))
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


def _take_messages(url: str, runner: Runner) -> None:
    """Returns when the runner is stopping, or as soon as Redis fails.

    RQ's own workers take over the signals, and run the function that a message names. Here a
    message gives only an id, so Redis cannot make a worker run code.
    """
    with closing(connect(url, _REDIS_TIMEOUT_SECONDS)) as redis, suppress(RedisError):
        while not runner.stopping:
            if job_id := take_next(redis, _LISTENING_SECONDS):
                _despite_faults(partial(runner.run, job_id))
