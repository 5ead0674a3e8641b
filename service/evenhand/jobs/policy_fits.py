"""Fitting policies in child processes. A fit holds records, so it is never a stored job."""

import logging
import time
from collections import deque

from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import LimitError, UnavailableError
from evenhand.core.memory import return_freed_memory
from evenhand.jobs.child import Child, ChildDiedError, ChildFaultError
from evenhand.jobs.parcel import Parcel
from evenhand.settings import Settings

log = logging.getLogger(__name__)

_ENTRY = "evenhand.fitting.policies.fit:fit_policy"
_DIED = (
    "The process that fitted the policy died. The usual cause is too little memory: try again, or "
    "with fewer records."
)
_TERMINATED = (
    "The process that fitted the policy was stopped by SIGTERM, as when the service is restarted. "
    "Send the request again."
)


class PolicyFitter:
    """Keeps its idle children, so that a fit seldom waits for a process to start.

    There are as many children as there have been fits at once, which the API bounds.
    """

    def __init__(self, settings: Settings) -> None:
        self._seconds = settings.job_timeout_seconds
        self._idle: deque[Child] = deque()

    def warm_up(self) -> None:
        """Have one child load its modules before a fit needs it. This does not wait for that."""
        child = Child(_ENTRY)
        child.start()
        self._idle.append(child)

    def fit(self, inputs: Parcel) -> bytes:
        """From `PolicyInputs`, the policy as it is stored. If the client leaves, the child is
        killed."""
        return_freed_memory()  # of the tables; Arrow gives up more to the thread that read them
        try:
            child = self._idle.pop()
        except IndexError:
            child = Child(_ENTRY)
        deadline = None

        def watch(progress: object) -> None:
            nonlocal deadline
            checkpoint()
            # Until the child speaks it is still loading, which is not the fit's fault.
            if progress is not None and deadline is None:
                deadline = time.monotonic() + self._seconds
            if deadline is not None and time.monotonic() > deadline:
                raise LimitError(
                    f"The fit passed its time limit of {self._seconds:g} s "
                    "(EVENHAND_JOB_TIMEOUT_SECONDS). Use fewer records, groups or cut-offs."
                )

        try:
            content: bytes = child.run(inputs, watch)
        except ChildDiedError as error:
            raise UnavailableError(_TERMINATED if error.was_terminated else _DIED) from None
        except MemoryError:
            raise UnavailableError(_DIED) from None
        except ChildFaultError as error:
            log.error("policy fit failed: %s", error)
            raise
        finally:
            self._idle.append(child)
        return content

    def close(self) -> None:
        while self._idle:
            self._idle.pop().kill()
