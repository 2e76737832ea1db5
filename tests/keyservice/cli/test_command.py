"""`timemark-keys`, as an operator types it."""

import json
import re
import signal
import socket
import sqlite3
import ssl
from contextlib import closing

import pytest

from keyservice._server._serving import _check_protection
from keyservice._shared import Address
from tests.keyservice.launcher import KeyService, get
from timemark import ConfigurationError
from timemark._evidence._signatures import fingerprint, public_key_from_pem, public_key_to_pem


def test_tokens_are_added_listed_replaced_revoked_and_logged(keys):
    made = keys("init", "--window", 10, "--hold", 30)
    assert fingerprint(public_key_from_pem(keys("public-key").encode())) in made
    first = keys("add", "provider", "Müller & Söhne")
    second = keys("replace", "provider", "Müller & Söhne")
    assert all(re.fullmatch(r"tm1_[\w-]{43}\n", token) for token in (first, second))
    assert first != second
    keys("add", "auditor", "court")
    keys("revoke", "auditor", "court")
    keys("rotate")

    assert re.search(r"provider .* active +Müller & Söhne\nauditor .* none +court\n$", keys("list"))
    entries = [json.loads(line) for line in keys("log", "--json").splitlines()]
    events = "created added token_replaced added token_revoked root_rotated"
    assert [entry["event"] for entry in entries] == events.split()
    assert entries[0]["details"] == {"window": 10, "hold": 30}
    assert re.fullmatch(r"6 \S+Z operator root_rotated\n", keys("log", "--last", 1))
    assert first.strip() not in keys("log") + keys("list")
    assert keys("audit").startswith("Nothing was altered")


@pytest.mark.parametrize("name", ["serve", "list", "log", "rotate", "public-key", "audit"])
def test_without_an_authority_a_command_says_how_to_make_one(keys, name):
    assert "`timemark-keys init`" in keys(name, exits=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["init"], "already holds an authority"),
        (["init", "--window", 7], "divide a day"),
        (["init", "--hold", 0], "hold must be"),
        (["add", "provider", "acme"], "timemark-keys replace"),
        (["add", "provider", "\x1b[2J"], "printable"),
        (["add", "judge", "x"], "'provider', 'verifier', 'auditor'"),
        (["revoke", "verifier", "acme"], "timemark-keys list"),
        (["serve", "--tls-cert", __file__], "readable PEM files"),
        (["serve", "--tls-key", __file__], "needs --tls-cert"),
        (["serve", "--search-rate", "nan"], "must be from"),
    ],
)
def test_a_mistake_is_explained(keys, site, arguments, message):
    assert message in keys(*arguments, exits=2)


def test_a_port_in_use_is_explained(keys, site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another" in keys("serve", "--port", taken.getsockname()[1], exits=2)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "authority.invalid"])
def test_beyond_loopback_the_server_needs_tls_or_a_flag(host, certificate):
    with pytest.raises(ConfigurationError, match="--allow-plain-http"):
        _check_protection(Address(host=host), allow_plain_http=False)
    _check_protection(Address(host=host), allow_plain_http=True)
    _check_protection(
        Address(host=host, tls_cert=certificate.chain, tls_key=certificate.key), False
    )


@pytest.mark.parametrize(
    ("alteration", "named"),
    [
        ("UPDATE principals SET role = 'auditor' WHERE id = 1", "Row 1 of table principals"),
        ("UPDATE audit_log SET entry = 'x' WHERE id = 2", "Entry 2"),
        ("UPDATE authority SET public_key = x'00'", "table authority"),
    ],
)
def test_the_audit_names_what_was_altered(keys, site, alteration, named):
    with closing(sqlite3.connect(site.settings.home / "authority.sqlite")) as database, database:
        database.execute(alteration)
    assert named in keys("audit", exits=1)


def test_the_log_cannot_steer_a_terminal_and_is_read_in_pages(keys, site, monkeypatch):
    monkeypatch.setattr("keyservice._cli._records._PAGE", 2)
    with site.authority.ledger.change() as change:
        change.record("auditor:x", "disclosed", reason="\x1b[2J\u202e\x9b\nforged line")
    lines = keys("log").splitlines()
    assert [line.split()[0] for line in lines] == ["1", "2", "3", "4", "5"]
    assert all(line.isprintable() for line in lines)


def test_the_public_key_comes_from_a_service_without_a_token(keys, site, monkeypatch, tmp_path):
    monkeypatch.setenv("TIMEMARK_HOME", str(tmp_path / "elsewhere"))
    monkeypatch.setenv("TIMEMARK_URL", site.serve().url)
    assert keys("public-key") == public_key_to_pem(site.authority.public_key)


@pytest.mark.slow
def test_the_base_install_does_all_but_serve_and_names_the_missing_extras(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.modules.update(dict.fromkeys("
        "'fastapi starlette pydantic uvicorn pkcs11 pg8000 torch'.split()))"
    )
    service = KeyService(tmp_path, environment={"PYTHONPATH": str(tmp_path)})
    assert "timemark[server]" in service.attempt("serve").stderr
    service.environment["TIMEMARK_HOME"] = str(tmp_path / "second")
    assert "timemark[server]" in service.attempt("init", "--pkcs11", "pkcs11:").stderr
    service.environment["TIMEMARK_DATABASE_URL"] = f"postgresql://user@/name?host={tmp_path}"
    assert "timemark[postgres]" in service.attempt("init").stderr


@pytest.mark.slow
def test_serving_with_tls_until_ctrl_c(site, certificate, tmp_path):
    tls = "--tls-cert", certificate.chain, "--tls-key", certificate.key
    environment = {"TIMEMARK_HOME": str(site.settings.home)}
    with KeyService(tmp_path, init=None, serve=tls, environment=environment) as service:
        trust = ssl.create_default_context(cafile=certificate.chain)
        assert get(f"{service.url}/readyz", verify=trust).json()["ok"]
        service.process.send_signal(signal.SIGINT)
        service.process.wait(60)
    assert service.url.startswith("https://127.0.0.1:")
    assert "not in an HSM" in service.log
    assert "Traceback" not in service.log
