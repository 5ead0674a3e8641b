"""One JSON line for each request.

It bypasses `logging` and writes several lines at once, for either would otherwise cost more than
projecting a record does.
"""

import asyncio
import sys

from evenhand.timestamps import timestamp

# So many lines stay under the 4,096 bytes that a pipe writes whole, with other processes on it.
_LINES_AT_ONCE = 12
_LONGEST_DELAY_SECONDS = 0.02


class AccessLog:
    def __init__(self) -> None:
        self._lines: list[str] = []

    def add(self, request_id: str, method: str, route: str, status: int, seconds: float) -> None:
        """None of the texts may need escaping."""
        self._lines.append(
            f'{{"time":"{timestamp()}","level":"info","message":"request",'
            f'"request_id":"{request_id}","method":"{method}","route":"{route}",'
            f'"status":{status},"milliseconds":{seconds * 1000:.2f}}}\n'
        )
        if len(self._lines) >= _LINES_AT_ONCE:
            self.flush()
        elif len(self._lines) == 1:
            asyncio.get_running_loop().call_later(_LONGEST_DELAY_SECONDS, self.flush)

    def flush(self) -> None:
        if self._lines:
            lines, self._lines = self._lines, []
            sys.stderr.write("".join(lines))
