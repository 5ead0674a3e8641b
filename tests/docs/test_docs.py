"""Every command and snippet in the README and the docs, run as it is written."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

from evenhand.core.notices import SERIOUS_CODES
from evenhand.settings import Settings
from tests.support.engines import QUICK_JAVA, has_java, require_java
from tests.support.processes import ROOT, Server, environment, eventually
from tests.support.samples import SHARED, shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)
BLOCK = re.compile(r"```(sh|python)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
# A block that calls one of the scripts installs or serves, so it is not run with the others.
SCRIPT = re.compile(r"^(?:\w+=\S+ )*scripts/", re.M)
BENCHMARKS = sorted(set(re.findall(r"scripts/benchmark (\w+)", TEXT)))
IN_OWN_VENV = Path(sys.prefix).resolve() == (ROOT / ".venv").resolve()
needs_own_venv = pytest.mark.skipif(not IN_OWN_VENV, reason="would install; run by scripts/test")
needs_benchmarks = pytest.mark.skipif(not find_spec("aif360"), reason="needs the benchmarks extra")


def blocks_of(page):
    """Each has its language, its code, and the output that the page shows, if any."""
    found = [match.groups() for match in BLOCK.finditer(page.read_text("utf-8"))]
    return [block for block in found if not SCRIPT.search(block[1])]


def words(output):
    # The certificate's last digits differ between processors, and ids are random.
    return re.sub(r"within \S+|\b(?:pol|map)_[0-9a-f]+", "", output).split()


@contextmanager
def service_for(page, request, folder):
    """A page that starts its service with settings gets just that service."""
    if asked := re.search(r"^((?:EVENHAND_\S+ )+)scripts/serve", page.read_text("utf-8"), re.M):
        with Server(folder, **dict(re.findall(r"EVENHAND_(\w+)=(\S+)", asked[1]))) as server:
            yield server
    else:
        yield request.getfixturevalue("server")


@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_a_pages_snippets_run(request, tmp_path, page):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    blocks, lacking = [], []
    for block in blocks_of(page):
        if "import SparkSession" in block[1] and not has_java():
            continue
        outside = set(re.findall(r"compas\.csv|credit-score-cdf\.csv", block[1]))
        lacking += [name for name in outside if not (SHARED / "data" / name).exists()]
        if outside.isdisjoint(lacking):
            blocks.append(block)
            for name in outside:
                shutil.copyfile(SHARED / "data" / name, tmp_path / name)
    with service_for(page, request, tmp_path / "service") as server:
        env = environment(url=server.url)
        env |= {"SPARK_LOCAL_IP": "127.0.0.1", "JAVA_TOOL_OPTIONS": QUICK_JAVA}
        env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        codes = [
            (block[0], block[1].replace("http://127.0.0.1:8000", server.url)) for block in blocks
        ]
        (tmp_path / "blocks.json").write_text(json.dumps(codes))
        command = [sys.executable, ROOT / "tests/docs/run_blocks.py", "blocks.json", "outputs.json"]
        ran = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    outputs = json.loads((tmp_path / "outputs.json").read_text())
    for (_, code, shown), printed in zip(blocks, outputs, strict=True):
        assert printed, code
        if shown is not None:
            assert words(printed) == words(shown), printed
    for name in lacking:
        shared(f"data/{name}")  # skips, now that the other blocks have passed
    if "import SparkSession" in page.read_text("utf-8"):
        require_java()


@needs_own_venv
def test_the_two_commands(tmp_path):
    assert re.search(r"scripts/serve --demo .*\nscripts/test ", TEXT)
    script = ["sh", "-c", 'shift; exec "$0" "$@"', ROOT / "scripts/serve"]
    with Server(tmp_path, "--demo", program=script) as server:
        eventually(lambda: "0.0000 after" in server.log)
    command = [ROOT / "scripts/test", "-n0", "-p", "no:cacheprovider", "tests/core/test_values.py"]
    assert " passed" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("name", BENCHMARKS)
def test_the_script_knows_a_benchmark(tmp_path, name):
    """`true` stands where the install would, and `echo` where Python would."""
    for path, program in (("scripts/install", "true"), (".venv/bin/python", "echo")):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).symlink_to(shutil.which(program))
    script = shutil.copy(ROOT / "scripts/benchmark", tmp_path / "scripts")
    ran = subprocess.run([script, name, "data"], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, f"-m benchmarks.{name} data\n"), ran.stderr


@needs_benchmarks
@needs_own_venv
def test_the_script_starts_a_benchmark(tmp_path):
    command = [ROOT / "scripts/benchmark", "soak", "--help"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stdout[:6]) == (0, "usage:"), ran.stderr


@needs_benchmarks
def test_every_benchmark_starts():
    """They take minutes each, so this loads them and no more."""
    command = [sys.executable, "-m", "tests.docs.start_benchmarks", *BENCHMARKS]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert len(re.findall("^usage:", ran.stdout, re.M)) == len(BENCHMARKS)


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `([A-Z_]+)` \|", (ROOT / "docs/operations.md").read_text(), re.M)
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)


def test_every_warning_is_documented():
    code = "\n".join(path.read_text("utf-8") for path in (ROOT / "service").rglob("*.py"))
    given = set(re.findall(r'\b(?:notice|left_out)\(\s*"([a-z-]+)"', code))
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.M)
    documented = set(re.findall(r"`([a-z-]+)`", " ".join(rows)))
    assert not given - documented
    assert not [name for name in documented if f'"{name}"' not in code]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_serious_warnings_are_marked():
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    assert set(re.findall(r"`([a-z-]+)` \| \*\*Serious", page)) == SERIOUS_CODES
