"""A provider's side, over real sockets."""

import multiprocessing
import socket
import threading
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from prometheus_client import REGISTRY

from keyservice._client._connect import connect
from keyservice._client._remote import RemoteService
from keyservice._provider._keyring import KeyRing
from keyservice._shared import Address
from keyservice._shared._settings import Settings
from tests.keyservice.in_process import log_entries, make_marker, tiny_deployment
from tests.launching import free_port, wait_until
from tests.support import START, Babbler, ManualClock, command
from timemark import ConfigurationError, InputError, ServiceError
from timemark._mark._query import Query

pytestmark = pytest.mark.slow

TOKEN = "tm1_of-the-test"
DIGEST = "0" * 64


class WrongClock:
    """A provider's: it ticks with the authority's, but shows another decade."""

    def __init__(self, right: ManualClock):
        self.steady = lambda: right.steady() + 12345
        self.now = lambda: right.now() - 4e8


@contextmanager
def answering(status, body=b"", **headers):
    """A server that is not TimeMark's. Yields its URL, and the headers of each request."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(self.headers)
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def client_of(*urls, token=TOKEN, **settings):
    return RemoteService(Settings(url=urls, token=token, **settings))


def windows_of(site, text):
    findings = site.client("verifier").verify(Query(subject=text)).findings
    return [(finding.window_start, finding.verdict) for finding in findings]


def test_keys_are_renewed_in_the_background_whatever_the_local_clock_shows(site, monkeypatch):
    site.serve()
    marker = site.marker(clock=WrongClock(site.clock), background=True)
    leasers, lease = set(), RemoteService.lease
    monkeypatch.setattr(
        RemoteService, "lease", lambda *a: leasers.add(threading.current_thread()) or lease(*a)
    )
    babbler = Babbler(marker)
    first = babbler.write()

    site.clock.advance(54)  # a second before the window ends
    wait_until(lambda: len(marker._keys._leases) == 2)
    site.clock.advance(1)
    second = babbler.write()
    marker.close()

    assert {thread.name for thread in leasers} == {"timemark-keys"}
    site.end_hold()
    assert windows_of(site, first) == [(START, "attested")]
    assert windows_of(site, second) == [(START + timedelta(minutes=1), "attested")]


def test_in_an_outage_no_text_starts_under_a_stale_key_and_afterwards_all_recovers(site, caplog):
    def unmarked_texts():
        return REGISTRY.get_sample_value("timemark_texts_total", {"outcome": "no_key"})

    server = site.serve()
    lenient, strict = site.marker(), site.marker(on_outage="refuse")
    babbler, counted = Babbler(lenient), unmarked_texts()
    address = site.stop(server)
    under_the_held_key = babbler.write()

    site.clock.advance(60)
    lenient.tend()
    unmarked = babbler.write()
    with pytest.raises(ServiceError, match="refuse"):
        strict.begin()
    assert unmarked_texts() == counted + 1
    assert "could not lease" in caplog.text
    assert "going out unmarked" in caplog.text

    site.serve(address)
    site.clock.advance(5)
    for marker in (lenient, strict):
        marker.tend()
        assert marker.has_key
    afterwards = babbler.write()
    site.end_hold()
    assert windows_of(site, under_the_held_key) == [(START, "attested")]
    assert windows_of(site, unmarked) == []
    assert windows_of(site, afterwards) == [(START + timedelta(minutes=1), "attested")]


def test_a_slow_answer_leaves_no_gap_between_keys(site, monkeypatch):
    provider = site.client("provider", site.serve())
    site.register(tiny_deployment())
    lease = provider.lease
    with monkeypatch.context() as slow:
        slow.setattr(provider, "lease", lambda name: site.clock.advance(5) or lease(name))
        ring = KeyRing(provider, tiny_deployment(), site.clock, on_demand=False)
    for _ in range(600):
        site.clock.advance(0.125)
        assert ring.current().start <= site.clock.now() < ring.current().end
        ring.tend()


def test_with_no_key_at_start_up_the_error_is_clear():
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(ServiceError, match=f"{url}: Cannot connect. Check TIMEMARK_URL"):
        make_marker(Settings(url=(url,), token=TOKEN))


def test_a_forked_provider_renews_and_sends_receipts_by_itself(site):
    site.serve()
    marker = site.marker(background=True)
    babbler, context = Babbler(marker), multiprocessing.get_context("fork")
    texts, inherited = context.Queue(), marker._service._transport._clients.copy()

    def generate():
        site.clock.advance(60)
        parent_s_turn.wait(60)
        text = babbler.write()
        texts.put((text, len(marker._service._transport._clients) - len(inherited)))

    parent_s_turn = context.Event()
    child = context.Process(target=generate)
    child.start()
    site.clock.advance(60)
    parent_s_turn.set()
    text, own_connections = texts.get(timeout=90)
    child.join(60)

    assert (child.exitcode, own_connections) == (0, 1)
    wait_until(lambda: marker.has_key)
    marker.close()
    site.end_hold()
    assert windows_of(site, text) == [(START + timedelta(minutes=1), "attested")]


def test_a_dead_silent_or_failing_replica_is_passed_over_and_not_asked_again(site):
    deployment, dead = site.register(tiny_deployment()), f"http://127.0.0.1:{free_port()}"
    site.serve()
    with socket.create_server(("127.0.0.1", 0)) as listener, answering(502) as (failing, requests):
        silent = f"http://127.0.0.1:{listener.getsockname()[1]}"
        client = client_of(dead, silent, failing, site.url, token=site.tokens["provider"])
        [lease] = client.lease(deployment).leases
        client.submit_receipts(lease.key.commitment, bytes(16))
    assert len(requests) == 1
    assert len(log_entries(site.authority, "leased")) == 1


def test_a_search_that_breaks_off_is_run_again_on_another_replica(site):
    site.serve()
    with answering(200, b'{"progress":[1,2]}\n{"resu') as (broken, _):
        client, seen = client_of(broken, site.url, token=site.tokens["verifier"]), []
        verdict = client.verify(Query(subject="one"), lambda *step: seen.append(step))
    assert (verdict.verdict, seen) == ("too_short", [(1, 2)])


def test_bad_data_is_not_offered_to_another_replica(site):
    site.serve()
    with answering(502) as (other, requests), pytest.raises(InputError, match="not registered"):
        client_of(site.url, other, token=site.tokens["provider"]).lease(DIGEST)
    assert requests == []


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, b"<html>Welcome</html>"),
        (200, b"{}"),
        (200, b"[]\n"),
        (200, b'{"now":1,"renew_at":2,"leases":[],"result":7}\n'),
        (400, b"Bad Request"),
        (404, b'{"detail":"Not Found"}'),
        (413, b"Too large for the proxy"),
        (500, b'{"error":{"kind":"input","message":"?"}}'),
        (503, b""),
    ],
)
def test_only_the_authority_can_acknowledge_data_or_call_it_bad(status, body):
    with answering(status, body) as (url, _):
        client = client_of(url)
        for call in (
            lambda: client.submit_receipts(DIGEST, bytes(16)),
            lambda: client.lease(DIGEST),
            lambda: client.verify(Query(subject="one")),
            client.public_key,
        ):
            with pytest.raises(ServiceError, match=url):
                call()


def test_a_rate_limited_search_waits_its_turn_but_not_for_ever(monkeypatch):
    pauses = []
    monkeypatch.setattr("keyservice._client._transport.sleep", pauses.append)
    with answering(429) as (url, requests), pytest.raises(ServiceError, match="429"):
        client_of(url).verify(Query(subject="one"))
    assert (len(requests), len(pauses)) == (4, 3)


def test_the_token_goes_to_no_redirect_proxy_or_public_route(monkeypatch):
    with answering(200) as (elsewhere, strays), answering(307, Location=elsewhere) as (url, sent):
        for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"):
            monkeypatch.setenv(name, elsewhere)
        for name in ("NO_PROXY", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        client = client_of(url)
        for call in (lambda: client.lease(DIGEST), client.public_key):
            with pytest.raises(ServiceError, match="redirects"):
                call()
    assert strays == []
    assert [headers["Authorization"] for headers in sent] == [f"Bearer {TOKEN}", None]


def test_tls_is_checked(site, certificate):
    deployment = site.register(tiny_deployment())
    secure = site.serve(Address(tls_cert=certificate.chain, tls_key=certificate.key))
    plain = site.serve()
    assert site.client("provider", secure, ca_file=certificate.chain).lease(deployment).leases
    for url, ca_file, message in [
        (secure.url, None, "not trusted.*TIMEMARK_CA_FILE"),
        (secure.url.replace("127.0.0.1", "localhost"), certificate.chain, "not trusted"),
        (secure.url.replace("https", "http"), None, "needs https://"),
        (plain.url.replace("http", "https"), certificate.chain, "--tls-cert"),
    ]:
        with pytest.raises(ServiceError, match=message):
            client_of(url, ca_file=ca_file).lease(deployment)


@pytest.mark.parametrize(
    ("url", "settings", "message"),
    [
        ("http://authority.invalid", {}, "unencrypted"),
        ("http://127.0.0.1.authority.invalid", {}, "unencrypted"),
        ("https://user:hunter2@authority.invalid", {}, "no user name"),
        ("https://authority.invalid?token=hunter2", {}, "no user name"),
        ("https://authority.invalid:port", {}, "must look like"),
        ("https://authority.invalid:99999", {}, "must look like"),
        ("https://authority..invalid", {}, "must look like"),
        ("https://authority.invalid", {"token": "hunter2\nand more"}, "not a token"),
        ("https://authority.invalid", {"ca_file": __file__}, "PEM file"),
    ],
)
def test_an_unsafe_or_useless_setting_is_refused_before_any_connection(url, settings, message):
    with pytest.raises(ConfigurationError, match=message) as refused:
        client_of(url, **settings)
    assert "hunter2" not in str(refused.value)


def test_plain_http_beyond_loopback_can_be_allowed():
    settings = Settings(url=("http://authority.invalid",), token=TOKEN, allow_plain_http=True)
    assert isinstance(connect(settings), RemoteService)


def test_the_client_needs_no_database_server_or_model_library():
    heavy = "{'sqlalchemy', 'fastapi', 'torch', 'pkcs11'}"
    script = f"import sys, keyservice._client; print({heavy} & set(sys.modules))"
    assert command("python", "-c", script).stdout == "set()\n"
