"""Keeping several API processes alive."""

import logging
import time
from collections import deque

from uvicorn.config import STARTUP_FAILURE, Config
from uvicorn.supervisors.multiprocess import Multiprocess

log = logging.getLogger(__name__)

_MOST_CRASHES, _CRASH_WINDOW_SECONDS = 5, 60


class Supervisor(Multiprocess):
    """Uvicorn's, which replaces a dead process without a warning, and exits with 0 if it cannot."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, sockets=[config.bind_socket()])
        self.failed = False
        self._crashed_at: deque[float] = deque(maxlen=_MOST_CRASHES)

    def keep_subprocess_alive(self) -> None:
        before = list(self.processes)
        for process in before:
            # While this end is open here, a ping to a process that is dying waits its full minute.
            process.child_conn.close()
        super().keep_subprocess_alive()
        for process, now in zip(before, self.processes, strict=True):
            facts = {"pid": process.pid, "exit_code": process.exitcode}
            if process is not now:
                log.warning("an API process died, and was replaced", extra=facts)
            if process.exitcode == STARTUP_FAILURE or self._keeps_crashing(process.exitcode):
                log.error("an API process could not start", extra=facts)
                self.failed = True
                self.should_exit.set()

    def _keeps_crashing(self, exit_code: int | None) -> bool:
        """A process that was killed, for its memory say, has a code below zero."""
        if exit_code is None or exit_code <= 0:
            return False
        self._crashed_at.append(time.monotonic())
        is_full = len(self._crashed_at) == _MOST_CRASHES
        return is_full and time.monotonic() - self._crashed_at[0] < _CRASH_WINDOW_SECONDS
