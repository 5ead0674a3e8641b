"""One request's peak memory, and the longest that a bystander waits meanwhile."""

import re
import resource
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks import common
from tests.support.processes import Server
from tests.support.samples import scores

JSON = "Content-Type: application/json"
HEADER = ["request", "size", "status", "time", "above rest", "times its size", "others wait"]


class Measured(NamedTuple):
    status: int
    seconds: float
    peak_bytes: int
    """Above what the process held before."""
    longest_wait: float

    def row(self, name: str, size: int) -> list[str]:
        return [
            name,
            f"{size / 1e6:,.1f} MB" if size > 1e6 else f"{size / 1e3:.0f} kB",
            str(self.status),
            f"{self.seconds:.1f} s",
            f"{self.peak_bytes / 1e6:,.0f} MB",
            f"{self.peak_bytes / size:.1f}" if size > 2e7 else "",
            f"{self.longest_wait:.2f} s",
        ]


class Bench:
    """A warm server, with a small map for the bystander, and a folder for bodies and replies."""

    def __init__(self, server: Server, folder: Path) -> None:
        self.server, self.api, self.folder = server, server.api, folder
        self.small = self.api.map(scores())
        self.reply = folder / "reply"
        pl.DataFrame({"score": [1] * 1000}).write_parquet(folder / "warm")
        for accept in ("*/*", "text/csv"):
            self.api.project_file(self.small, (folder / "warm").read_bytes(), accept)

    def cap_memory(self, more_bytes: int) -> None:
        """The kernel then refuses the process any more writable memory, used or not."""
        most = self._status("VmData") + more_bytes
        hard = resource.RLIM_INFINITY
        resource.prlimit(self.server.popen.pid, resource.RLIMIT_DATA, (most, hard))

    def curl(self, path: str, body: Path | None = None, *headers: str, method: str = "POST") -> int:
        command = ["curl", "-sS", "-o", str(self.reply), "-w", "%{http_code}"]
        command += ["-X", method, "-T", str(body)] if body else []
        command += [part for header in headers for part in ("-H", header)]
        return int(
            subprocess.run([*command, self.server.url + path], stdout=subprocess.PIPE).stdout
        )

    def measure(self, request: Callable[[], int]) -> Measured:
        Path(f"/proc/{self.server.popen.pid}/clear_refs").write_text("5")  # resets the peak
        rest, started, longest = self._status("VmRSS"), time.perf_counter(), 0.0
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(request)
            while not running.done():
                longest = max(longest, *map(common.seconds, (self._project, self._ask_if_ready)))
                time.sleep(0.05)
        took = time.perf_counter() - started
        return Measured(running.result(), took, self._status("VmHWM") - rest, longest)

    def _project(self) -> None:
        self.api.project(self.small, [{"score": 1}])

    def _ask_if_ready(self) -> None:
        self.api.get("/readyz").raise_for_status()

    def _status(self, field: str) -> int:
        status = Path(f"/proc/{self.server.popen.pid}/status").read_text()
        return 1024 * int(re.findall(rf"{field}:\s+(\d+) kB", status)[0])


@contextmanager
def bench() -> Iterator[Bench]:
    with common.service() as server, common.scratch_folder() as folder:
        yield Bench(server, folder)
