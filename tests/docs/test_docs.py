"""Every command and snippet in the README and the docs, run as it is written."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from evenhand.settings import Settings
from tests.support.processes import ROOT, Server, environment, eventually
from tests.support.samples import shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)
BLOCKS = {
    f"{page.name}-{place}": block
    for page in PAGES
    for place, block in enumerate(
        re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.S)
    )
    if not block[1].startswith("scripts/")
}
IN_OWN_VENV = Path(sys.prefix).resolve() == (ROOT / ".venv").resolve()
needs_own_venv = pytest.mark.skipif(not IN_OWN_VENV, reason="would install; run by scripts/test")


@pytest.mark.parametrize("name", BLOCKS)
def test_a_snippet_runs(server, tmp_path, name):
    language, code = BLOCKS[name]
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    for data in re.findall(r"compas\.csv|credit-score-cdf\.csv", code):
        shutil.copyfile(shared(f"data/{data}"), tmp_path / data)
    env = environment(url=server.url)
    env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    runner = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    command = [*runner, code.replace("http://127.0.0.1:8000", server.url)]
    ran = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert ran.stdout
    if shown := re.search(re.escape(code) + r"```\n\n```text\n(.*?)```", TEXT, re.S):
        # The certificate's last digits differ between processors.
        expected, printed = (re.sub(r"within \S+", "", x).split() for x in (shown[1], ran.stdout))
        assert printed == expected


@needs_own_venv
def test_the_two_commands(tmp_path):
    assert re.search(r"scripts/serve --demo .*\nscripts/test ", TEXT)
    script = ["sh", "-c", 'shift; exec "$0" "$@"', ROOT / "scripts/serve"]
    with Server(tmp_path, "--demo", program=script) as server:
        eventually(lambda: "0.0000 after" in server.log)
    command = [ROOT / "scripts/test", "-n0", "-p", "no:cacheprovider", "tests/core/test_values.py"]
    assert " passed" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@needs_own_venv
@pytest.mark.skipif(not find_spec("aif360"), reason="needs the benchmarks extra")
@pytest.mark.parametrize("name", sorted(set(re.findall(r"scripts/benchmark (\w+)", TEXT))))
def test_a_benchmark_starts(name):
    """They take minutes each, so this loads them and no more."""
    ran = subprocess.run(
        [ROOT / "scripts/benchmark", name, "--help"], capture_output=True, text=True
    )
    assert (ran.returncode, ran.stdout[:6]) == (0, "usage:"), ran.stderr


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `([A-Z_]+)` \|", (ROOT / "docs/operations.md").read_text(), re.M)
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
