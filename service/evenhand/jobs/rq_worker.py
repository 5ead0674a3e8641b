"""An RQ worker that hands each message's id to a callable."""

from collections.abc import Callable
from typing import Any

from redis import Redis, RedisError
from rq import SimpleWorker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from evenhand.jobs.queue import queue_on

# RQ waits for a message 15 s less than this, so the worker looks up once a second.
_WORKER_TTL = 16


def take_messages(redis: Redis, run: Callable[[str], None], stopping: Callable[[], bool]) -> None:
    """Returns when `stopping` is true, or as soon as Redis fails."""

    class Message(Job):
        def perform(self) -> None:
            # Nothing that a message names is imported, so Redis cannot make a worker run code.
            run(self.id)

    class Worker(SimpleWorker):
        def heartbeat(self, *args: Any, **options: Any) -> None:
            if stopping():
                raise StopRequested
            try:
                super().heartbeat(*args, **options)
            except RedisError:
                # Left alone, RQ would back off for up to a minute.
                raise StopRequested from None

        def _install_signal_handlers(self) -> None:
            """The caller handles signals."""

        def subscribe(self) -> None:
            """Cancellation comes through the job's row, not through RQ's commands."""

    try:
        queues = [queue_on(redis)]
        queues[0].job_class = Message
        Worker(queues, job_class=Message, serializer=JSONSerializer, worker_ttl=_WORKER_TTL).work(
            logging_level="CRITICAL"
        )
    except RedisError:
        return
