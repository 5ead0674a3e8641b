"""Earlier releases, from the repository's history, to run with today's libraries."""

import io
import subprocess
import tarfile

import pytest

from tests.support.processes import ROOT

COMMITS = {"0.1": "fd9a4f6", "0.2": "c111666"}


def unpack_release(release, folder):
    """Gives the PYTHONPATH with which `python -m evenhand` is that release."""
    command = ["git", "archive", COMMITS[release], "service", "alembic"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"This clone lacks the commit of release {release}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return str(folder / "service")
