"""The `evenhand` command in a real process, forked from one that has loaded most of it already.

Forks share their hash seed, and the pages of what was loaded. A test that depends on either, or on
what a process loads, starts a new interpreter.
"""

import atexit
import json
import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

FORK_SERVER = Path(__file__).with_name("fork_server.py")
# OpenBLAS would start its threads as it loads, and no thread survives a fork.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@cache
def _fork_server():
    """The socket that takes its requests. It ends when that closes, however the tests end."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", FORK_SERVER],
            env=os.environ | ONE_THREAD,
            stdin=theirs,
            start_new_session=True,
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


class Fork:
    """As much of `subprocess.Popen` as the tests use. It leads a session of its own."""

    def __init__(self, arguments, env, cwd, stdout, stderr):
        self.args = arguments
        self.returncode = None
        self._exchange, theirs = socket.socketpair()
        with theirs:
            descriptors = [file.fileno() for file in (theirs, stdout, stderr)]
            socket.send_fds(_fork_server(), [b"?"], descriptors)
        self.pid = self._next_number()
        asked = {"arguments": arguments, "env": env, "cwd": str(Path(cwd).resolve())}
        self._exchange.sendall(json.dumps(asked).encode() + b"\n")

    def _next_number(self):
        with self._exchange.makefile("rb", buffering=0) as lines:
            line = lines.readline()
        assert line, "the fork server has died"
        return int(line)

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._exchange], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            self.returncode = self._next_number()
            self._exchange.close()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
