import json
import subprocess
import sys

from tests.support.api import DOCUMENT
from tests.support.applicants import applicants, fitted
from tests.support.processes import Server, eventually
from tests.support.samples import scores

CONFORMANCE = ["status_code", "content_type", "response_schema"]
CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in CONFORMANCE)])


def test_generated_requests_get_no_5xx_and_no_reply_outside_the_schema(tmp_path):
    with Server(tmp_path, job_timeout_seconds=5, max_wait_seconds=1) as server:
        # Real ids let the generated requests get past the 404s.
        population = server.api.population(scores())
        eventually(lambda: server.api.ask(population).status_code == 200, every=0.5)
        repair = server.api.map(population)
        server.api.put("/v1/aliases/kept", json={"map_id": repair["id"]})
        batch = server.api.batch(population, [{"score": 1}])
        real = {"map_id": repair["id"], "population_id": population["id"], "batch_id": batch["id"]}
        real["policy_id"] = fitted(server.api, applicants(300, 1))["id"]
        settings = "".join(f"{name} = {json.dumps(value)}\n" for name, value in real.items())
        (tmp_path / "schemathesis.toml").write_text(
            f'[[operations]]\nexclude-method = "DELETE"\n[operations.parameters]\n{settings}'
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--seed", "1", "--max-examples", "20", "--checks", CHECKS, "--no-color"]
        command += ["--phases", "examples,fuzzing", "--generation-database", "none"]
        command += ["--suppress-health-check", "all"]
        ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-6000:] + ran.stderr[-2000:]
    assert f"Tested: {sum(map(len, DOCUMENT['paths'].values()))}" in ran.stdout
