"""The compose file, checked without a Docker engine: by its schema, and as plain processes."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.support.api import Api, refused
from tests.support.processes import ROOT, Process, environment, eventually, free_port
from tests.support.samples import scores
from tests.support.stores import POSTGRES_BIN, REDIS_BIN, Postgres

COMPOSE = ROOT / "docker/compose.yaml"


def services(variables):
    def value(match):
        name, kind, otherwise = match.groups()
        if kind == "?" and name not in variables:
            raise KeyError(name)
        return variables.get(name, otherwise)

    return yaml.safe_load(re.sub(r"\$\{(\w+):([-?])(.*?)}", value, COMPOSE.read_text()))["services"]


@pytest.fixture
def secrets(tmp_path):
    """What `scripts/compose` writes; `echo` stands where the Docker client would."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "docker").mkdir()
    (tmp_path / "scripts/docker").symlink_to(shutil.which("echo"))
    env = environment() | {"PATH": f"{tmp_path}/scripts:{os.environ['PATH']}"}
    manual = (ROOT / "docs/operations.md").read_text()
    documented = re.search("^scripts/compose (.*)", manual, re.MULTILINE)[1].split()
    command = [tmp_path / "scripts/compose", *documented]
    said = subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout
    assert re.fullmatch(r"compose --file \S+/docker/compose.yaml up .*--scale worker=2\n", said)
    return dict(line.split("=") for line in (tmp_path / "docker/.env").read_text().split())


def test_it_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    checked = subprocess.run([*check, COMPOSE], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_secrets_have_no_default_and_only_the_api_is_published(secrets):
    for needed in ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "EVENHAND_API_KEYS"):
        with pytest.raises(KeyError, match=needed):
            services({name: value for name, value in secrets.items() if name != needed})
    stack = services(secrets)
    assert [name for name, service in stack.items() if "ports" in service] == ["api"]
    assert [name for name, service in stack.items() if "healthcheck" not in service] == [
        "migration"
    ]
    assert not any("container_name" in service for service in stack.values())


def test_every_log_is_bounded(secrets):
    for service in services(secrets).values():
        assert service["logging"]["options"].keys() == {"max-size", "max-file"}


def test_a_setting_that_compose_would_override_is_refused(tmp_path, secrets):
    env = environment() | {"PATH": f"{tmp_path}/scripts:{os.environ['PATH']}"}

    def run(command, settings):
        (tmp_path / "docker/settings.env").write_text(settings)
        script = tmp_path / "scripts/compose"
        return subprocess.run([script, command], env=env, capture_output=True, text=True)

    for name in services(secrets)["api"]["environment"]:
        refusal = run("up", f"EVENHAND_MAX_CELLS=9\r\n export {name}=new-secret\r\n")
        assert (refusal.returncode, refusal.stdout) == (1, "")
        assert name in refusal.stderr
        assert "new-secret" not in refusal.stderr
    assert run("down", "EVENHAND_API_KEYS=new").returncode == 0
    assert run("up", "EVENHAND_MAX_CELLS=9\n# EVENHAND_API_KEYS=old\n").returncode == 0


def test_its_commands_run_as_plain_processes(tmp_path, secrets):
    stack = services(secrets)
    path = f"{Path(sys.executable).parent}:{POSTGRES_BIN}:{REDIS_BIN}:{os.environ['PATH']}"
    with ExitStack() as running:
        postgres = Postgres(stack["postgres"]["environment"]["POSTGRES_PASSWORD"])
        running.enter_context(postgres).new_database(
            stack["postgres"]["environment"]["POSTGRES_DB"]
        )
        ports = {"5432": postgres.port, "6379": free_port(), "8000": free_port()}

        def local(text):
            """The same, but on loopback and on free ports."""
            text = re.sub(r"(?<=@)(postgres|redis)(?=:)|0\.0\.0\.0", "127.0.0.1", text)
            return re.sub(r"\b(5432|6379|8000)\b", lambda port: str(ports[port[0]]), text)

        def env(name):
            variables = {
                key: local(value or "") for key, value in stack[name]["environment"].items()
            }
            return environment() | {"PATH": path} | variables

        def succeeds(name, command):
            command = list(map(local, command))
            return subprocess.run(command, env=env(name), capture_output=True).returncode == 0

        def healthy(name):
            form, *command = stack[name]["healthcheck"]["test"]
            return succeeds(name, ["sh", "-c", *command] if form == "CMD-SHELL" else command)

        def start(name, *more):
            command = [*map(local, stack[name]["command"]), *more]
            running.enter_context(Process(command, tmp_path / f"{name}.log", env(name)))
            eventually(lambda: healthy(name), 60, every=0.3)

        assert healthy("postgres")
        start("redis", "--bind", "127.0.0.1")
        assert not healthy("worker")
        assert succeeds("migration", stack["migration"]["command"])
        for name in ("worker", "worker", "api"):
            start(name)

        api = running.enter_context(Api(base_url=f"http://127.0.0.1:{ports['8000']}"))
        assert api.get("/readyz").json() == {"status": "ok", "database": "ok", "redis": "ok"}
        refused(api.get("/v1/maps"), 401)
        api.headers["Authorization"] = f"Bearer {secrets['EVENHAND_API_KEYS']}"
        assert api.project(api.map(scores()), [{"score": 1}])[0]["status"] == "ok"
