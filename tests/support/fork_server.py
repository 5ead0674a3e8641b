"""Loads most of Evenhand once, and forks a process for each command. `forks.py` is its other end.

A request is a message of one byte on standard input. It carries three descriptors: a socket for
the command's own exchange, and its standard output and error.
"""

import json
import os
import pkgutil
import runpy
import socket
import sys
from contextlib import suppress
from importlib import import_module

import psutil

import evenhand
from evenhand.core.startup import lasting_imports

# These start threads as they load, and a fork would lose the threads but keep their locks.
THREADED = ("polars", "pyarrow")
PACKAGES = ("api", "app", "cli", "jobs", "population", "store", "tables", "web")
# Evenhand loads these late, or after one of the threaded libraries.
LIBRARIES = (
    "httptools",
    "psycopg",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
    "uvloop",
)
DESCRIPTORS = 3


def load_what_can_be_forked():
    for name in THREADED:
        sys.modules[name] = None
    for name in LIBRARIES:
        import_module(name)
    for package in PACKAGES:
        folders = [f"{folder}/{package}" for folder in evenhand.__path__]
        for module in pkgutil.walk_packages(folders, f"evenhand.{package}."):
            with suppress(ModuleNotFoundError):
                import_module(module.name)
    for name in THREADED:
        del sys.modules[name]
    assert psutil.Process().num_threads() == 1, "a library has started a thread: add it to THREADED"


def collect_ended_forks():
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def fork_for_each_request():
    """Returns the request's descriptors, and only in a fork."""
    with socket.socket(fileno=os.dup(0)) as requests:
        while descriptors := socket.recv_fds(requests, 1, DESCRIPTORS)[1]:
            if os.fork() == 0:
                return descriptors
            for descriptor in descriptors:
                os.close(descriptor)
            collect_ended_forks()
    collect_ended_forks()
    os._exit(0)


def fork_and_report(exchange):
    """Only a parent learns how a process ended, so this one stays to tell. The fork returns."""
    if pid := os.fork():
        with suppress(BrokenPipeError):
            status = os.waitpid(pid, 0)[1]
            os.write(exchange, b"%d\n" % os.waitstatus_to_exitcode(status))
        os._exit(0)


def become_the_command(exchange, stdout, stderr):
    os.setsid()
    for number, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.write(exchange, b"%d\n" % os.getpid())
    with os.fdopen(exchange, "rb") as lines:
        asked = json.loads(lines.readline())
    os.chdir(asked["cwd"])
    os.environ.clear()
    os.environ.update(asked["env"])
    sys.argv[1:] = asked["arguments"]
    runpy.run_module("evenhand", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    with lasting_imports():
        load_what_can_be_forked()
    exchange, stdout, stderr = fork_for_each_request()
    fork_and_report(exchange)
    become_the_command(exchange, stdout, stderr)
