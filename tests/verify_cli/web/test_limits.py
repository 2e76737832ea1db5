"""Size, rate, concurrency, time and memory; and who counts as a stranger."""

import asyncio
import json
import os
import socket
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.launching import wait_until
from tests.support import ManualClock
from tests.verify_cli.web.serving import EVENTS, alert, serving
from verify_cli._web._children import ChildDiedError, ChildFaultError, run_child
from verify_cli._web._work import Bounds

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

NOTHING = {"text": ""}


def children():
    def is_ours(process):
        try:
            return "verify_cli._web._work" in " ".join(process.cmdline())
        except psutil.Error:
            return False

    return list(filter(is_ours, psutil.Process().children()))


@contextmanager
def submission(client, until, **headers):
    """Stays open, once its progress has reached a stage."""
    with client.stream("POST", "/", data={"text": "a"}, headers=EVENTS | headers) as response:
        lines = response.iter_lines()
        assert any(json.loads(line).get("stage") == until for line in lines)
        yield lines


@contextmanager
def started_upload(client, length, body=b""):
    head = (
        "POST / HTTP/1.1\r\nHost: localhost\r\n"
        f"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: {length}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=60) as connection:
        connection.sendall(head.encode() + body)
        yield connection


def test_too_much_is_refused_before_it_is_sent_or_as_it_arrives(client):
    with started_upload(client, 2**40) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    response = client.post("/", content=iter([b"text=", *[b"a" * 2**20] * 9]), headers=headers)
    assert (response.status_code, "limit of 8 MiB" in alert(response)) == (413, True)


def test_an_upload_that_stalls_loses_its_place(sealed):
    with serving(sealed.settings, workers=1, queue=0, transfer_seconds=0.5) as client:
        with started_upload(client, 100, b"text=a") as connection:
            assert connection.recv(12) == b"HTTP/1.1 408"
        wait_until(lambda: client.post("/", data=NOTHING).status_code == 422)


def test_each_address_has_its_own_rate_and_a_network_of_ipv6_is_one(sealed):
    clock = ManualClock()
    with serving(sealed.settings, clock, is_public=True, rate=2) as client:

        def send(address, path="/"):
            return client.post(path, data=NOTHING, headers={"X-Forwarded-For": address})

        assert [send("2001:db8::1").status_code, send("2001:db8::2").status_code] == [422, 422]
        refused = send("2001:db8::3", "/check")
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "30")
        assert "2 submissions a minute from one address. Try again in 30 s" in alert(refused)
        assert send("2001:db8:0:1::1").status_code == 422
        clock.advance(30)
        assert send("2001:db8::1").status_code == 422


def test_few_are_served_some_wait_and_leaving_ends_the_search(stalled):
    first, second, third = ({"X-Forwarded-For": f"192.0.2.{n}"} for n in (1, 2, 3))
    with serving(stalled.settings, is_public=True, workers=1, queue=2) as client:
        with ExitStack() as waiting:
            with submission(client, "Searching", **first) as lines:
                assert {"stage": "Searching", "done": 1000, "total": 4000} in map(json.loads, lines)
                waiting.enter_context(submission(client, "Waiting for a turn", **first))
                assert "under way" in alert(client.post("/", data=NOTHING, headers=first))
                waiting.enter_context(submission(client, "Waiting for a turn", **second))
                busy = client.post("/", data=NOTHING, headers=third)
                assert (busy.status_code, "is busy" in alert(busy)) == (503, True)
                [search], [child] = stalled.searches, children()
            wait_until(lambda: search not in stalled.searches and not child.is_running())
            wait_until(lambda: stalled.searches, "the next one's turn")
        wait_until(lambda: not stalled.searches and not children())
        assert client.post("/", data=NOTHING, headers=first).status_code == 422


def test_leaving_a_plain_form_ends_its_search_too(stalled):
    with serving(stalled.settings) as client:
        with started_upload(client, 6, b"text=a"):
            wait_until(lambda: stalled.searches)
        wait_until(lambda: not stalled.searches and not children())


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"reading_seconds": 0.01}, "a.txt: reading it took longer than the limit of 0.01 seconds"),
        ({"reading_mib": 1}, "needed more than the limit of 1 MiB of memory"),
    ],
)
def test_reading_is_limited_in_time_and_memory(sealed, limit, message):
    with serving(sealed.settings, **limit) as client:
        response = client.post("/", files={"document": ("a.txt", "é " * 900_000)})
    assert message in alert(response)
    assert children() == []


def test_a_search_is_limited_in_time(stalled):
    with serving(stalled.settings, searching_seconds=0.2) as client:
        assert "Narrow it with a period" in alert(client.post("/", data={"text": "a"}))


def test_a_reader_can_write_no_file_take_no_more_memory_and_see_no_token(tmp_path, monkeypatch):
    def run(job, *arguments):
        return asyncio.run(run_child(job, *arguments, bounds=Bounds(seconds=120, mib=512)))

    with pytest.raises(ChildFaultError, match="OSError") as fault:
        run(Path.write_text, tmp_path / "kept", "a private matter")
    assert ((tmp_path / "kept").read_text(), "private" in str(fault.value)) == ("", False)
    with pytest.raises(ChildDiedError):
        run(bytearray, 2**30)
    monkeypatch.setenv("TIMEMARK_TOKEN", "secret")
    assert run(os.getenv, "TIMEMARK_TOKEN") is None


def test_a_large_upload_is_not_spooled(client, monkeypatch):
    moved = []
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "rollover", moved.append)
    response = client.post("/", data={"text": "a"}, files={"document": ("a", bytes(7 << 20))})
    assert ("not both" in alert(response), moved) == (True, [])


@pytest.mark.parametrize(
    "headers",
    [{"Host": "dates.example"}, {"X-Forwarded-For": "192.0.2.1"}, {"Forwarded": "for=192.0.2.1"}],
)
def test_a_private_page_serves_nobody_through_a_proxy_or_under_another_name(client, headers):
    for response in (
        client.get("/", headers=headers),
        client.post("/", data={"text": "a"}, headers=headers),
    ):
        assert (response.status_code, "--public" in response.text) == (403, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:1", "Host": "localhost:1"}, 422),
    ],
)
def test_another_site_cannot_send_the_form(client, headers, status):
    assert client.post("/", data=NOTHING, headers=headers).status_code == status


@pytest.mark.parametrize(
    ("request_", "status"),
    [("GET /", 200), ("HEAD /", 200), ("GET /web.js", 200), ("GET /no", 404), ("PUT /", 405)],
)
def test_every_answer_has_the_strict_policy_and_is_not_stored(client, request_, status):
    response = client.request(*request_.split())
    policy = response.headers["Content-Security-Policy"]
    assert (response.status_code, response.headers["Cache-Control"]) == (status, "no-store")
    assert {word for rule in policy.split("; ") for word in rule.split()[1:]} == {
        "'none'",
        "'self'",
    }
    assert "set-cookie" not in response.headers
