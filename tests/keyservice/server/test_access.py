"""Who may call what, how much of it, and what the answers give away."""

import json
import socket

import httpx2
import pytest

from keyservice._authority._principals import add_principal, replace_token, revoke_token
from keyservice._client._remote import RemoteService
from keyservice._server import _provider_routes
from keyservice._shared import RateLimiter
from keyservice._shared._api import MAX_RECEIPTS_PER_BATCH
from keyservice._shared._settings import Settings
from tests.keyservice.in_process import Site, log_entries, tiny_deployment
from tests.keyservice.launcher import read_metric
from tests.support import START
from timemark import InputError, ServiceError
from timemark._evidence._batch import Segment, encode_batch
from timemark._evidence._chains import Entry
from timemark._mark._query import Period, Query

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("service-access")]

ANYONE = {None, "tm1_unknown", "provider", "verifier", "auditor"}
ADMITTED = {
    ("GET", "/v1/deployments/{deployment}"): {"provider"},
    ("POST", "/v1/deployments"): {"provider"},
    ("POST", "/v1/deployments/{deployment}/leases"): {"provider"},
    ("POST", "/v1/windows/{key_commitment}/receipts"): {"provider"},
    ("POST", "/v1/windows/{key_commitment}/chains"): {"provider"},
    ("POST", "/v1/verdicts"): {"verifier", "auditor"},
    ("POST", "/v1/bundles"): {"verifier", "auditor"},
    ("POST", "/v1/disclosures"): {"auditor"},
    ("GET", "/v1/public-key"): ANYONE,
    ("GET", "/v1/seals"): ANYONE,
    ("GET", "/v1/checkpoint"): ANYONE,
    ("GET", "/v1/proofs/inclusion"): ANYONE,
    ("GET", "/v1/proofs/consistency"): ANYONE,
    ("GET", "/v1/gaps"): ANYONE,
    ("GET", "/healthz"): ANYONE,
    ("GET", "/readyz"): ANYONE,
    ("GET", "/metrics"): ANYONE,
}
SEGMENT = Segment(1, bytes(32), bytes(16), [Entry(0, bytes(16), bytes(16))], [])
SECRET = "a confidential sentence"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("access")) as site:
        site.clock.advance(-site.authority.hold_end(0))
        site.seal(1)
        site.serve()
        yield site


@pytest.fixture(scope="module")
def lease(shared):
    return shared.client("provider").lease(tiny_deployment().id).leases[0]


def test_the_table_of_roles_covers_every_route(shared):
    paths = shared.request(None, "GET", "/openapi.json").json()["paths"]
    assert {(method.upper(), path) for path in paths for method in paths[path]} == set(ADMITTED)


@pytest.mark.parametrize("role", sorted(ANYONE, key=str))
@pytest.mark.parametrize(("method", "route"), ADMITTED)
def test_each_role_reaches_only_its_routes(shared, lease, role, method, route):
    tokenizer = tiny_deployment().tokenizer_json
    options = {
        "deployments": {"content": tokenizer, "params": {"profile": "robust"}},
        "receipts": {"content": bytes(16)},
        "chains": {
            "content": encode_batch([SEGMENT], lease.tag_key),
            "params": {"deployment": tiny_deployment().id},
        },
        "inclusion": {"params": {"sequence": 1, "size": 1}},
        "consistency": {"params": {"old": 0, "size": 1}},
        "verdicts": {"json": {"text": "one two"}},
        "bundles": {"json": {"text": "one two"}},
        "disclosures": {"json": {"reason": "a test"}},
    }.get(route.rpartition("/")[2], {})
    path = route.format(deployment=tiny_deployment().id, key_commitment=lease.key.commitment)

    answer = shared.request(role, method, path, **options)

    is_admitted = role in ADMITTED[method, route]
    assert answer.status_code == (200 if is_admitted else 403 if role in shared.tokens else 401)
    assert ('"error":' in answer.text) != is_admitted
    assert (lease.key.secret.hex() in answer.text) == (is_admitted and path.endswith("leases"))
    assert answer.headers["cache-control"] == "no-store"


def test_a_revoked_or_replaced_token_stops_working_at_once(shared):
    def disclose(token):
        return RemoteService(Settings(url=(shared.url,), token=token)).disclose(Period(), "a test")

    first = add_principal(shared.authority, "auditor", "temporary")
    assert disclose(first).window_seconds == 60
    second = replace_token(shared.authority, "auditor", "temporary")
    assert disclose(second).window_seconds == 60
    revoke_token(shared.authority, "auditor", "temporary")
    for token in (first, second):
        with pytest.raises(ServiceError, match="revoked") as refused:
            disclose(token)
        assert token not in str(refused.value)


def test_neither_tokens_nor_leased_keys_are_stored(shared, lease):
    stored = b"".join(file.read_bytes() for file in shared.settings.home.glob("authority.sqlite*"))
    assert lease.key.commitment.encode() in stored
    for secret in (*shared.tokens.values(), lease.key.secret.hex()):
        assert secret.encode() not in stored
    assert lease.key.secret not in stored


def test_a_provider_cannot_name_a_time(shared):
    earlier = dict.fromkeys(("now", "time", "start", "window", "from"), 1_000_000_000)
    path = f"/v1/deployments/{tiny_deployment().id}/leases"
    answer = shared.request("provider", "POST", path, params=earlier, json=earlier).json()
    assert [lease["start"] for lease in answer["leases"]] == [START.timestamp()]
    assert log_entries(shared.authority, "leased")[-1]["actor"] == "provider:acme"


def test_a_provider_cannot_use_another_s_deployment_or_window(shared, lease):
    token = add_principal(shared.authority, "provider", "rival")
    rival = RemoteService(Settings(url=(shared.url,), token=token))
    with pytest.raises(InputError, match="not registered"):
        rival.lease(tiny_deployment().id)
    with pytest.raises(InputError, match="not leased to this provider"):
        rival.submit_receipts(lease.key.commitment, bytes(16))


@pytest.mark.parametrize("size", [0, 15, 16 * (MAX_RECEIPTS_PER_BATCH + 1)])
def test_a_malformed_batch_is_bad_input(shared, lease, size):
    with pytest.raises(InputError, match="bytes"):
        shared.client("provider").submit_receipts(lease.key.commitment, bytes(size))


@pytest.mark.parametrize(("role", "status"), [("verifier", b"413"), (None, b"401")])
def test_a_huge_body_is_refused_before_it_is_sent(shared, role, status):
    with socket.create_connection(("127.0.0.1", httpx2.URL(shared.url).port), 60) as connection:
        connection.sendall(
            "POST /v1/verdicts HTTP/1.1\r\nHost: test\r\nContent-Length: 9000000000\r\n"
            f"Authorization: Bearer {shared.tokens.get(role)}\r\n\r\n".encode()
        )
        assert connection.recv(4096).split()[1] == status


def test_a_body_of_unstated_length_is_limited_too(shared):
    chunks = (b" " * 1024 for _ in range(32))
    assert shared.request("auditor", "POST", "/v1/disclosures", content=chunks).status_code == 413


@pytest.mark.parametrize(
    "body",
    [
        SECRET,
        f'{{"text": "{SECRET}"',
        f'{{"text": "{SECRET} \\ud800"}}',
        "[" * 100_000,
        [SECRET],
        {},
        {SECRET: 1},
        {"text": [SECRET]},
        {"text": SECRET, "token_ids": [1]},
        {"text": SECRET, "from": SECRET},
        {"text": SECRET, "from": "2026-03-04T10:00:00"},
        {"text": SECRET, "from": "0001-01-01T00:00:00+14:00"},
        {"text": SECRET, "from": "2026-03-05T00:00:00Z", "to": "2026-03-04T00:00:00Z"},
        {"text": SECRET, "max_error": 1},
        {"text": SECRET, "max_error": float("nan")},
        {"text": SECRET * 100_000},
        {"token_ids": [1, SECRET]},
        {"token_ids": [-1]},
        {"token_ids": [10**30]},
    ],
    ids=lambda body: str(body)[-40:],
)
def test_a_bad_query_is_refused_without_being_quoted(shared, body, caplog):
    content = body if isinstance(body, str) else json.dumps(body)
    answer = shared.request("verifier", "POST", "/v1/verdicts", content=content)
    assert (answer.status_code, answer.json()["error"]["kind"]) == (422, "input")
    assert SECRET not in answer.text + caplog.text


def test_a_bad_path_or_parameter_is_not_quoted(shared):
    for path in (f"/v1/deployments/{SECRET}", f"/v1/seals?after={SECRET}", f"/{SECRET}"):
        answer = shared.request("provider", "GET", path)
        assert answer.is_client_error
        assert "confidential" not in answer.json()["error"]["message"]


def test_a_bug_s_message_reaches_neither_the_log_nor_the_caller(shared, monkeypatch, caplog):
    def fail(*_):
        raise KeyError(SECRET)

    monkeypatch.setattr(_provider_routes, "grant_lease", fail)
    with pytest.raises(ServiceError, match="fault of its own") as failure:
        shared.client("provider").lease(tiny_deployment().id)
    assert "KeyError" in caplog.text
    assert SECRET not in caplog.text + str(failure.value)


def test_metrics_are_the_authority_s_own_and_name_nobody(shared, lease):
    import keyservice._provider  # noqa: F401 (fills the default registry with its metrics)

    text = shared.request(None, "GET", "/metrics").text
    samples = [line for line in text.splitlines() if not line.startswith("#")]
    assert all(line.startswith("timemark_authority_") for line in samples)
    assert "acme" not in text
    assert tiny_deployment().id not in text
    assert read_metric(shared.url, "timemark_authority_key_store_up") == 1
    assert read_metric(shared.url, "timemark_authority_leases_total") >= 1


def test_each_token_has_its_own_rate_limit(site):
    deployment = site.register(tiny_deployment())
    site.serve(provider_rate=0.001, public_rate=0.001, search_rate=0.001)
    site.tokens["rival"] = add_principal(site.authority, "provider", "rival")

    assert site.client("provider").lease(deployment).leases
    with pytest.raises(ServiceError, match="Too many requests"):
        site.client("provider").lease(deployment)
    for role, method, path in [
        ("rival", "GET", f"/v1/deployments/{deployment}"),
        ("verifier", "POST", "/v1/verdicts"),
        (None, "GET", "/v1/seals"),
    ]:
        first, second = (site.request(role, method, path) for _ in range(2))
        assert (first.status_code != 429, second.status_code) == (True, 429)
        assert int(second.headers["retry-after"]) > 0
    assert site.request(None, "GET", "/readyz").status_code == 200


def test_a_bucket_allows_a_burst_and_then_refills():
    now = [0.0]
    limiter = RateLimiter(2, lambda: now[0])
    assert [limiter.wait_for("a") for _ in range(21)] == [0] * 20 + [0.5]
    now[0] += 0.5
    assert [limiter.wait_for("a"), limiter.wait_for("a")] == [0, 0.5]
    now[0] += 1e6
    assert sum(limiter.wait_for("a") == 0 for _ in range(100)) == 20


def test_an_unknown_provider_is_bad_input(shared):
    with pytest.raises(InputError, match="no provider of that name"):
        shared.client("verifier").verify(Query(subject="one", period=Period(provider="\udcff\0")))
