"""`timemark-web`, as an operator starts it."""

import io
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pypdfium2
import pytest
from click.testing import CliRunner

from tests.launching import clean_environment, wait_until
from tests.verify_cli.documents.files import printed
from tests.verify_cli.web.serving import words
from timemark import ConfigurationError, InputError
from verify_cli._web import _command

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]


@contextmanager
def started(home, folder):
    """Everything that it could write by default is in `folder`."""
    places = dict.fromkeys(("HOME", "TMPDIR"), str(folder)) | {"TIMEMARK_HOME": str(home)}
    log = folder / "log"
    with log.open("wb") as file:
        process = subprocess.Popen(
            [Path(sys.executable).with_name("timemark-web"), "--port", "0"],
            env=clean_environment() | places,
            cwd=folder,
            stdout=file,
            stderr=file,
        )

    def announced():
        assert process.poll() is None, log.read_text()
        return re.search(r"Listening on (\S+)\n", log.read_text())

    try:
        url = wait_until(announced)[1]
        with httpx2.Client(base_url=url, trust_env=False, timeout=180) as client:
            yield client
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()


def test_a_scan_is_read_and_nothing_of_it_is_left_on_disk_or_in_the_log(sealed, tmp_path):
    secret = "The witness Quillfeather was paid in full on the morning of the hearing."
    scan = io.BytesIO()
    pypdfium2.PdfDocument(printed([secret]))[0].render(scale=2).to_pil().save(scan, "PDF")
    with started(sealed.world.home, tmp_path) as client:
        files = {"document": ("Quillfeather.pdf", scan.getvalue())}
        page = words(client.post("/", data={"ocr": "on"}, files=files))
        headers = {"Content-Type": "multipart/form-data; boundary=b"}
        assert client.post("/?Quillfeather", content=secret, headers=headers).status_code == 400
    assert "The witness Quillfeather was paid" in page
    assert "read wholly or partly by text recognition (OCR)" in page
    assert [path.name for path in tmp_path.iterdir()] == ["log"]
    assert [line.split()[2] for line in (tmp_path / "log").read_text().splitlines()] == [
        "Visitors",
        "Listening",
    ]
    stored = [path.read_bytes() for path in sealed.world.home.rglob("*") if path.is_file()]
    assert not any(b"Quillfeather" in content for content in stored)


@pytest.fixture
def policy_of(monkeypatch):
    """What the arguments come to. Nothing listens."""

    def create_app(settings, policy):
        raise LookupError(policy)

    monkeypatch.setattr("verify_cli._web._app.create_app", create_app)
    monkeypatch.setattr("verify_cli._web._work.forbid_core_dumps", lambda: None)
    monkeypatch.setattr(_command, "log_to_stderr", lambda: None)
    return lambda line, **env: CliRunner().invoke(_command.cli, line, env=env).exception.args[0]


@pytest.mark.parametrize(
    ("line", "web_url", "keys", "records"),
    [
        ("", "", True, True),
        ("--host ::1", "http://localhost:8471", True, True),
        ("--host 0.0.0.0", "", False, False),
        ("--host ''", "", False, False),
        ("--public", "", False, False),
        ("", "https://dates.example", False, False),
        ("--host :: --allow-keys", "", True, False),
        ("--public --allow-records", "", False, True),
    ],
)
def test_visitors_are_strangers_beyond_loopback(policy_of, line, web_url, keys, records):
    policy = policy_of(line, TIMEMARK_WEB_URL=web_url)
    assert (policy.gives_keys, policy.looks_up_records) == (keys, records)


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--trust", "not an authority's public key"), ("--tsa-root", "certificates in PEM")],
)
def test_a_wrong_key_file_stops_the_start(flag, message):
    error = CliRunner().invoke(_command.cli, [flag, __file__]).exception
    assert (type(error), message in str(error)) == (InputError, True)


def test_without_an_authority_or_the_extra_it_says_what_to_do(monkeypatch):
    monkeypatch.setattr("verify_cli._web._work.forbid_core_dumps", lambda: None)
    monkeypatch.setattr(_command, "log_to_stderr", lambda: None)
    assert "There is no authority in" in str(CliRunner().invoke(_command.cli).exception)
    monkeypatch.setitem(sys.modules, "starlette", None)
    error = CliRunner().invoke(_command.cli).exception
    assert (type(error), "Install timemark[web]" in str(error)) == (ConfigurationError, True)
