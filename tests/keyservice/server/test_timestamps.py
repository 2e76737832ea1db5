"""RFC 3161, against `openssl ts` behind a small HTTP server."""

import json
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from keyservice._authority._audit import audit
from keyservice._authority._sealing import seal_due_windows
from keyservice._server._timestamps import stamp_seals
from tests.keyservice.in_process import Site
from tests.keyservice.launcher import read_metric
from tests.launching import wait_until
from timemark import EvidenceError, ServiceError
from timemark._evidence import check_timestamp, request_timestamp
from timemark._evidence._signatures import public_key_to_pem
from verify_cli import check_bundle

CONFIG = """
[tsa]
default_tsa = stamper
[stamper]
serial = serial
signer_cert = tsa.pem
signer_key = tsa.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
ess_cert_id_alg = sha256
"""


def openssl(folder, arguments, given=None):
    command = ["openssl", *arguments.split()]
    return subprocess.run(command, cwd=folder, input=given, capture_output=True, check=True).stdout


@pytest.fixture
def tsa(tmp_path):
    (tmp_path / "tsa.cnf").write_text(CONFIG)
    new = "req -x509 -config tsa.cnf -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for name in ("root", "stranger"):
        is_ca = "-addext basicConstraints=critical,CA:true"
        openssl(tmp_path, f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {is_ca}")
    stamps = "-CA root.pem -CAkey root.key -addext extendedKeyUsage=critical,timeStamping"
    openssl(tmp_path, f"{new} -subj /CN=tsa -keyout tsa.key -out tsa.pem {stamps}")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            (tmp_path / "query").write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path == "/other-data":
                openssl(tmp_path, "ts -query -data tsa.cnf -sha256 -cert -out query")
            reply = openssl(tmp_path, "ts -reply -config tsa.cnf -queryfile query")
            self.send_response(503 if self.path == "/down" else 200)
            self.end_headers()
            self.wfile.write(b"nonsense" if self.path == "/nonsense" else reply)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_seals_are_stamped_once_and_the_stamp_is_checked(world, tsa, tmp_path):
    text = world.write()
    world.end_hold()
    seal_due_windows(world.authority)
    trust = public_key_to_pem(world.authority.public_key)
    root, stranger = ((tmp_path / f"{name}.pem").read_bytes() for name in ("root", "stranger"))
    with pytest.raises(EvidenceError, match="no time stamp"):
        check_bundle(json.dumps(world.bundle(text)).encode(), trust=trust, tsa_root=root)

    for path in ("/down", "/nonsense", "/other-data"):
        with pytest.raises(ServiceError, match="no usable stamp"):
            stamp_seals(world.authority, tsa + path)
    assert [stamp_seals(world.authority, tsa) is None for _ in range(2)] == [False, True]

    assert "1 time stamps." in audit(world.authority, root)
    bundle = json.dumps(world.bundle(text)).encode()
    assert "that you trust" in " ".join(check_bundle(bundle, trust=trust, tsa_root=root).checks)
    assert "NOT checked" in " ".join(check_bundle(bundle, trust=trust).checks)
    with pytest.raises(EvidenceError, match="time stamp on seal 1"):
        check_bundle(bundle, trust=trust, tsa_root=stranger)
    with pytest.raises(EvidenceError, match="time stamp on checkpoint 1"):
        audit(world.authority, stranger)


def test_one_stamp_covers_every_seal_of_an_outage_and_a_late_one_is_called_late(
    world, tsa, tmp_path
):
    text, deployment = world.write(), world.marker().deployment.id
    for _ in range(210):
        world.clock.advance(60)
        world.service.lease(deployment)
    world.end_hold()
    seal_due_windows(world.authority)
    stamp_seals(world.authority, tsa)

    root = (tmp_path / "root.pem").read_bytes()
    assert "211 seals with their Merkle roots and their tree, and 1 time" in audit(
        world.authority, root
    )
    trust = public_key_to_pem(world.authority.public_key)
    checked = check_bundle(json.dumps(world.bundle(text)).encode(), trust=trust, tsa_root=root)
    # The manual clock is far from the real one, by which OpenSSL stamps.
    assert [warning.kind for warning in checked.verdict.warnings] == ["late_time_stamp"]


def test_a_reply_whose_certificates_are_not_in_der_s_order_is_read(tsa, tmp_path):
    (tmp_path / "query").write_bytes(request_timestamp(b"text").as_bytes())
    reply = openssl(tmp_path, "ts -reply -config tsa.cnf -queryfile query -chain root.pem")
    one, other = (openssl(tmp_path, f"x509 -in {n}.pem -outform DER") for n in ("tsa", "root"))
    present, swapped = (one + other, other + one)[:: 1 if one + other in reply else -1]
    assert present in reply
    root = (tmp_path / "root.pem").read_bytes()
    replies = reply, reply.replace(present, swapped)
    assert len({check_timestamp("it", b"text", either, root) for either in replies}) == 1


@pytest.mark.slow
def test_the_metrics_show_late_stamps_and_a_clock_that_disagrees_with_them(tsa, tmp_path):
    with Site(tmp_path / "home", timestamp_url=f"{tsa}/down") as site:
        site.seal(1)
        site.clock.advance(400)
        server = site.serve()
        wait_until(lambda: read_metric(site.url, "timemark_authority_stamp_delay_seconds") == 400)
        site.stop(server)
        site.serve(settings=replace(site.settings, timestamp_url=tsa))
        wait_until(lambda: read_metric(site.url, "timemark_authority_clock_offset_seconds") < -60)
        wait_until(lambda: read_metric(site.url, "timemark_authority_stamp_delay_seconds") == 0)
