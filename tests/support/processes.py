"""Real processes on loopback, started and stopped by the tests."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support.api import Api
from tests.support.forks import Fork

ROOT = Path(__file__).resolve().parents[2]
EVENHAND = [sys.executable, "-m", "evenhand"]
COMMAND_SECONDS = 120
SETTING_OR_TEST = ("EVENHAND_", "PYTEST_")


def free_port():
    """A closed connection leaves it in TIME_WAIT, so that the kernel gives it to no other test
    while this one's server starts."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection(listener.getsockname()),
    ):
        listener.accept()[0].close()
        return listener.getsockname()[1]


def eventually(check, seconds=30, every=0.05):
    """The first true value of `check`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(every)
    return value


def environment(**settings):
    """The developer's own EVENHAND_ settings must never reach a test."""
    outside = {name: value for name, value in os.environ.items() if "EVENHAND_" not in name}
    settings.setdefault("preload_fitter", False)  # it takes a second, and most servers fit nothing
    return outside | {f"EVENHAND_{name.upper()}": str(value) for name, value in settings.items()}


def run_evenhand(*arguments, cwd=None, **settings):
    command = [*EVENHAND, *map(str, arguments)]
    env = environment(**settings)
    return subprocess.run(
        command, env=env, cwd=cwd, capture_output=True, text=True, timeout=COMMAND_SECONDS
    )


def fork_evenhand(*arguments, cwd=".", **settings):
    """As `run_evenhand`, but with less to load."""
    words = list(map(str, arguments))
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        fork = Fork(words, environment(**settings), cwd, stdout, stderr)
        try:
            fork.wait(COMMAND_SECONDS)
        finally:
            fork.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(words, fork.returncode, stdout.read(), stderr.read())


class Process:
    def __init__(self, command, log_path, env=None, cwd=None, **as_user):
        self.command, self.log_path = list(map(str, command)), log_path
        self.env, self.cwd = env or environment(), cwd or log_path.parent
        self.as_user, self.popen = as_user, None

    def start(self):
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            self.popen = self.launch(log)

        def up():
            assert self.popen.poll() is None, self.log
            return self.ready()

        try:
            eventually(up, 90)
        except BaseException:
            self.kill()
            raise
        return self

    def launch(self, log):
        return subprocess.Popen(
            self.command,
            env=self.env,
            cwd=self.cwd,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            **self.as_user,
        )

    def ready(self):
        return True

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def solvers(self):
        """The child processes that do the solving."""
        found = []
        for child in psutil.Process(self.popen.pid).children(recursive=True):
            with suppress(psutil.Error):
                if child.nice() > psutil.Process().nice() and child.status() != "zombie":
                    found.append(child)
        return found

    def stop(self, number=signal.SIGTERM):
        if self.popen.returncode is not None:
            return self.popen.returncode
        self.popen.send_signal(number)
        try:
            return self.popen.wait(40)
        finally:
            self.kill()

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Evenhand(Process):
    """Forked where that makes no difference, unless it is to be a `new_interpreter`."""

    # The tests turn this on. The benchmarks measure a process as a user starts it.
    may_fork = False

    def __init__(self, command, log_path, settings, new_interpreter=False):
        super().__init__(command, log_path, environment(**settings))
        self._new_interpreter = new_interpreter

    def launch(self, log):
        program, arguments = self.command[: len(EVENHAND)], self.command[len(EVENHAND) :]
        # Any other variable, such as PYTHONPATH, may have been read before the fork.
        changed = {name for name, value in self.env.items() if os.environ.get(name) != value}
        is_usual = program == EVENHAND and all(name.startswith(SETTING_OR_TEST) for name in changed)
        if self.may_fork and is_usual and not self._new_interpreter:
            return Fork(arguments, self.env, self.cwd, log, log)
        return super().launch(log)


class Server(Evenhand):
    def __init__(self, folder, *options, program=EVENHAND, new_interpreter=False, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = folder / "data"
        command = [*program, "serve", "--port", self.port, "--data-dir", self.data_dir, *options]
        super().__init__(command, folder / f"api-{self.port}.log", settings, new_interpreter)
        self.api = Api(base_url=self.url)

    def ready(self):
        with suppress(httpx.TransportError):
            return self.api.get("/healthz").is_success

    def __exit__(self, *_):
        self.api.close()
        self.stop()
