"""RFC 3161, against `openssl ts` behind a small HTTP server."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from keyservice._authority._audit import audit
from keyservice._authority._sealing import seal_due_windows
from keyservice._server._timestamps import stamp_seals
from timemark import EvidenceError, ServiceError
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
