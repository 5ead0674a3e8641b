"""The RQ messages that tell workers to look at a job's row.

A message is a job's id and nothing more, so losing or doubling one is harmless.
"""

from collections.abc import Collection

from redis import Redis
from rq import Queue
from rq.exceptions import DequeueTimeout
from rq.serializers import JSONSerializer


def _queue_on(redis: Redis) -> Queue:
    return Queue("evenhand", connection=redis, serializer=JSONSerializer)


def send_missing(redis: Redis, job_ids: Collection[str]) -> None:
    """Enqueue those of the jobs that are not in the queue."""
    queue = _queue_on(redis)
    waiting = set(queue.get_job_ids())
    for job_id in job_ids:
        if job_id not in waiting:
            # RQ wants a function's name, but workers never look at it.
            queue.enqueue_call("run", job_id=job_id)


def take_next(redis: Redis, seconds: int) -> str | None:
    """The id in the oldest message, which is deleted; or None if none comes in this time."""
    queue = _queue_on(redis)
    try:
        _, popped = Queue.lpop([queue.key], seconds, connection=redis)
    except DequeueTimeout:
        return None
    job_id: str = popped.decode()
    if message := queue.fetch_job(job_id):
        message.delete(remove_from_queue=False)
    return job_id
