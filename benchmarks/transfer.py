"""Sending a file through the service with curl, whose own cost is small."""

import subprocess
from pathlib import Path

from benchmarks.common import Json
from tests.support.processes import Server


def project_with_curl(server: Server, repair: Json, source: Path, destination: Path) -> None:
    send_with_curl(f"{server.url}/v1/maps/{repair['id']}/project/file?key=id", source, destination)


def send_with_curl(url: str, source: Path, destination: Path) -> None:
    command = ["curl", "-sS", "--fail", "-X", "POST", "-T", source, "-o", destination, url]
    subprocess.run(command, check=True)


def count_lines(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 24), b""))
