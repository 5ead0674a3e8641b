"""Both packages as users get them: built, and installed away from the checkout.

No registry is called. Each environment gets links to the dependencies that its package declares,
and to nothing else.
"""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from functools import cache
from importlib.metadata import distribution, distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import evenhand
from tests.support.api import ok
from tests.support.processes import ROOT, Server, environment, eventually
from tests.support.samples import scores

LITE = "packaging/lite"
PIP = [sys.executable, "-m", "pip"]
NEED_EXTRAS = (
    "evenhand.sklearn",
    "evenhand.sql.",
    "evenhand.client.arrow",
    "evenhand.client.spark",
)
RECORDS = [{"id": f"{n:03}", "score": n % 4 + 1} for n in range(40)]


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a git repository, so that what is not yet committed is tested too."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("service", "alembic", "packaging"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step, cwd=folder)
    return folder


def needed_by(requirements, extras=()):
    found, seen = {}, set()
    waiting = [(text, extras) for text in requirements]
    while waiting:
        text, extras = waiting.pop()
        need = Requirement(text)
        wanted = not need.marker or any(need.marker.evaluate({"extra": e}) for e in ("", *extras))
        if wanted and (need.name, *need.extras) not in seen:
            seen.add((need.name, *need.extras))
            package = distribution(need.name)
            found[package.name.lower()] = package
            waiting += [(text, need.extras) for text in package.requires or ()]
    return found


@pytest.fixture(scope="module")
def wheel_of(tmp_path_factory, repository):
    @cache
    def wheel_of(subdirectory):
        folder = tmp_path_factory.mktemp("wheel")
        build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", folder]
        run(*build, cwd=repository / subdirectory)
        (wheel,) = folder.glob("*.whl")
        return wheel

    return wheel_of


def files_in(wheel):
    with zipfile.ZipFile(wheel) as files:
        return {file.filename: (file.external_attr, files.read(file)) for file in files.infolist()}


class Installed:
    def __init__(self, folder, wheel):
        self.folder, self.python = folder, folder / "env/bin/python"
        venv.create(folder / "env", symlinks=True)
        run(*PIP, "--python", self.python, "install", "--no-deps", "--no-index", wheel)
        (self.packages,) = folder.glob("env/lib/*/site-packages")
        (self.package,) = distributions(path=[str(self.packages)])
        self.needed = self.link()

    def link(self, *extras):
        needed = needed_by(self.package.requires, extras)
        tops = {file.parts[0] for package in needed.values() for file in package.files}
        for top in tops - {"..", "__pycache__"} - {path.name for path in self.packages.iterdir()}:
            (self.packages / top).symlink_to(Path(sysconfig.get_path("purelib")) / top)
        return needed

    def script(self, text, **settings):
        (self.folder / "script.py").write_text(text)
        command = [self.python, "-I", "script.py"]
        return json.loads(run(*command, cwd=self.folder, env=environment(**settings)))


@pytest.mark.parametrize("subdirectory", ["", LITE], ids=["whole", "lite"])
def test_pip_builds_the_same_wheel_from_git(tmp_path, repository, wheel_of, subdirectory):
    """So what the tests below show of the wheel holds for an install from git too."""
    url = f"git+{repository.as_uri()}" + (subdirectory and f"#subdirectory={subdirectory}")
    run(*PIP, "wheel", "--no-deps", "--no-index", "--no-build-isolation", url, cwd=tmp_path)
    (from_git,) = tmp_path.glob("*.whl")
    assert from_git.name == wheel_of(subdirectory).name
    assert files_in(from_git) == files_in(wheel_of(subdirectory))


def test_the_whole_package_runs_the_demo_and_its_curl_line_works(tmp_path, wheel_of):
    Installed(tmp_path, wheel_of(""))
    program = tmp_path / "env/bin/evenhand"
    assert run(program, "--version") == f"evenhand {evenhand.__version__}\n"
    with Server(tmp_path, "--demo", program=[program]) as server:
        line = eventually(lambda: re.search("^curl .*", server.log, re.MULTILINE))[0]
        before, after = re.search(r"([0-9.]+) before, ([0-9.]+) after", server.log).groups()
        assert (float(before), float(after)) == (pytest.approx(0.8, abs=0.03), 0)
        for path in ("/", "/console/main.js", re.search(r"/v1/maps/\w+", line)[0] + "/report"):
            assert server.api.get(path).is_success
        assert json.loads(run("sh", "-c", line))["rows"][0]["status"] == "ok"


def test_the_lite_package_is_small_and_draws_as_the_service_does(tmp_path, wheel_of, server):
    lite = Installed(tmp_path, wheel_of(LITE))
    assert (lite.package.name, lite.package.version) == ("evenhand-lite", evenhand.__version__)
    heavy = {"scipy", "polars", "pyarrow", "pydantic", "fastapi", "uvicorn", "sqlalchemy", "redis"}
    assert not heavy & set(lite.needed)
    files = [file.locate() for p in (lite.package, *lite.needed.values()) for file in p.files]
    assert sum(file.stat().st_size for file in files if file.exists()) < 100e6

    repair = server.api.map(scores())
    expected = [row["record"]["score"] for row in server.api.project(repair, RECORDS, key="id")]
    assert expected != [record["score"] for record in RECORDS]
    (tmp_path / "map.json").write_text(
        json.dumps(ok(server.api.get(f"/v1/maps/{repair['id']}/export")))
    )
    found = lite.script(
        f"""
import importlib, json, pkgutil
import evenhand
from evenhand.client import Client, ClientError

for module in pkgutil.walk_packages(evenhand.__path__, "evenhand."):
    if not module.name.startswith({NEED_EXTRAS}):
        importlib.import_module(module.name)
with Client() as client:
    remote = client.project(client.fit(client.create_population({scores()})), {RECORDS}, key="id")
try:
    Client.embedded()
except ClientError as error:
    print(json.dumps([evenhand.load("map.json").project({RECORDS}, key="id"), remote, str(error)]))
""",
        url=server.url,
    )
    assert [[row["score"] for row in rows] for rows in found[:2]] == [expected, expected]
    assert "evenhand-lite" in found[2]

    assert "pyarrow" not in lite.link("sklearn")
    found = lite.script(
        f"""
import json
import pandas as pd
from evenhand.client import Client
from evenhand.sklearn import Repairer

frame = pd.DataFrame({RECORDS}).astype({{"score": "float32"}})
with Client() as client:
    population = client.create_population({scores()})
    remote = client.project("{repair["id"]}", frame, key="id")["score"]
fitted = Repairer(population, key="id").fit_transform(frame)["score"]
print(json.dumps([remote.tolist(), fitted.tolist(), str(remote.dtype)]))
""",
        url=server.url,
    )
    assert found == [expected, expected, "float32"]


def test_the_lock_file_pins_everything_and_names_no_host():
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        assert re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; [^/]*)?", line)
