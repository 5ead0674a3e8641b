"""A real nginx before a real service: as `docker/nginx.conf` sets it up, and as it comes."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import pytest

from evenhand.client import ApiError, Client, EvenhandWarning, UnreachableError
from tests.support.applicants import applicants, fitted
from tests.support.processes import ROOT, Process, free_port

# Debian puts it in /usr/sbin, which only root has on the path.
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(
    not (NGINX and shutil.which("openssl")), reason="nginx or openssl is not installed"
)

MAIN_SETTINGS = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path spool/body;
    proxy_temp_path spool/proxy;
    fastcgi_temp_path spool/fastcgi;
    uwsgi_temp_path spool/uwsgi;
    scgi_temp_path spool/scgi;
    include site.conf;
}
"""
NEW_CERTIFICATE = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test "
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
)
WIDE_FEATURES = [f"amount_{number}" for number in range(30)]
# Several times nginx's default limit of 1 MB, and more than the sockets' buffers hold.
LARGE_ROWS = 8000
LARGE_FILE = b"score,notes\n" + (b"0.5," + b"x" * 1000 + b"\n") * LARGE_ROWS


class Nginx(Process):
    def __init__(self, folder, port, site):
        (folder / "spool").mkdir()
        (folder / "nginx.conf").write_text(MAIN_SETTINGS)
        (folder / "site.conf").write_text(site)
        command = [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        super().__init__(command, folder / "nginx.log")
        self.port = port

    def ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


def default_nginx(folder, service_port, settings=""):
    port = free_port()
    location = f"location / {{ proxy_pass http://127.0.0.1:{service_port}; {settings} }}"
    return Nginx(folder, port, f"server {{ listen 127.0.0.1:{port}; {location} }}")


def example_nginx(folder, service_port):
    """With only its addresses and paths changed."""
    subprocess.run(NEW_CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
    port = free_port()
    site = (ROOT / "docker/nginx.conf").read_text("utf-8")
    for shipped, here in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "127.0.0.1:8000": f"127.0.0.1:{service_port}",
        "/etc/evenhand": str(folder),
        "/var/log/nginx": str(folder),
    }.items():
        assert shipped in site
        site = site.replace(shipped, here)
    return Nginx(folder, port, site)


@pytest.fixture
def trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))


@pytest.fixture
def silent_port():
    """It takes connections, and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.fixture(scope="module")
def wide_policy(embedded):
    random = np.random.default_rng(1)
    survey = applicants(400, 1).assign(**{name: random.random(400) for name in WIDE_FEATURES})
    return fitted(embedded.api, survey, features=["hours", *WIDE_FEATURES])


def refusal_through(nginx, call):
    with Client(f"127.0.0.1:{nginx.port}", retries=0) as client, pytest.raises(ApiError) as raised:
        call(client)
    return raised.value


def test_the_example_passes_large_files_without_its_disk(server, wide_policy, tmp_path, trusted):
    with example_nginx(tmp_path, server.port) as nginx:
        # Any attempt to buffer a body or a reply in a file now fails.
        shutil.rmtree(tmp_path / "spool")
        url = f"https://127.0.0.1:{nginx.port}/v1/policies/{wide_policy['id']}/decide/file"
        for body in (LARGE_FILE, iter([LARGE_FILE])):
            reply = httpx.post(url, content=body, timeout=60)
            assert reply.status_code == 200
            assert len(reply.text.splitlines()) == 1 + LARGE_ROWS


def test_the_example_hides_metrics_and_passes_on_the_host(server, tmp_path, trusted):
    with example_nginx(tmp_path, server.port) as nginx:
        url = f"https://127.0.0.1:{nginx.port}"
        assert httpx.get(f"{url}/metrics").status_code == 404
        assert httpx.get(f"{url}/v1/maps").status_code == 200
        assert httpx.get(f"{url}/v1/maps", headers={"Host": "a.example"}).status_code == 403


def test_the_example_logs_no_query_even_of_a_failure(tmp_path, trusted):
    with example_nginx(tmp_path, free_port()) as nginx:
        url = f"https://127.0.0.1:{nginx.port}/v1/audits/file?where=name:Marker"
        assert httpx.post(url, content="name\nMarker\n").status_code == 502
    logs = "".join(path.read_text() for path in tmp_path.glob("*.log"))
    assert "POST /v1/audits/file 502" in logs
    assert "Marker" not in logs


def test_many_warnings_pass_through_the_defaults(server, wide_policy, tmp_path):
    record = {"score": 0.5} | dict.fromkeys(WIDE_FEATURES, 1000)
    (tmp_path / "in.json").write_text(json.dumps([record]))
    with (
        default_nginx(tmp_path, server.port) as nginx,
        Client(f"127.0.0.1:{nginx.port}", retries=0) as client,
        pytest.warns(EvenhandWarning) as caught,
    ):
        client.decide(wide_policy, tmp_path / "in.json", out=tmp_path / "out.csv")
    assert {warning.message.code for warning in caught} == {
        "feature-absent",
        "feature-out-of-range",
        "nearest",
        "warnings-shortened",
    }


def test_the_client_explains_a_413(server, tmp_path):
    (tmp_path / "large.csv").write_bytes(LARGE_FILE)
    with default_nginx(tmp_path, server.port) as nginx:
        error = refusal_through(nginx, lambda c: c.create_population(tmp_path / "large.csv"))
    assert error.status == 413
    assert "client_max_body_size" in str(error)


def test_the_client_explains_a_502(tmp_path):
    with default_nginx(tmp_path, free_port()) as nginx:
        error = refusal_through(nginx, lambda client: client.get_map("any"))
    assert error.status == 502
    assert "`evenhand serve` is running" in str(error)


def test_the_client_explains_a_504(silent_port, tmp_path):
    with default_nginx(tmp_path, silent_port, "proxy_read_timeout 50ms;") as nginx:
        error = refusal_through(nginx, lambda client: client.get_map("any"))
    assert error.status == 504
    assert "proxy_read_timeout" in str(error)


def test_the_client_explains_its_timeout(silent_port, tmp_path):
    with (
        default_nginx(tmp_path, silent_port) as nginx,
        Client(f"127.0.0.1:{nginx.port}", timeout=0.05, retries=0) as client,
        pytest.raises(UnreachableError, match=r"silent for 0\.05 s.*raise `timeout=`"),
    ):
        client.get_map("any")
