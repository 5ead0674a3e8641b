"""The package as users get it: built, and installed away from the checkout."""

import json
import re
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.processes import ROOT, Server, eventually


def test_the_wheel_runs_the_demo_and_its_curl_line_works(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True, capture_output=True)
    # This borrows the dependencies but not the checkout, whose own .pth file is not read.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    with Server(tmp_path, "--demo", program=[tmp_path / "env/bin/evenhand"]) as server:
        line = eventually(lambda: re.search("^curl .*", server.log, re.MULTILINE))[0]
        before, after = re.search(r"([0-9.]+) before, ([0-9.]+) after", server.log).groups()
        assert (float(before), float(after)) == (pytest.approx(0.8, abs=0.03), 0)
        for path in ("/", "/console/main.js", re.search(r"/v1/maps/\w+", line)[0] + "/report"):
            assert server.api.get(path).is_success
        reply = subprocess.run(line, shell=True, capture_output=True, check=True)
        assert json.loads(reply.stdout)["rows"][0]["status"] == "ok"


def test_the_lock_file_pins_everything_and_names_no_host():
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        assert re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; [^/]*)?", line)
