"""What the service acknowledged is kept and sealed, whatever becomes of its process."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace

import psutil
import pytest
from click.testing import CliRunner

from keyservice._authority._audit import audit
from keyservice._authority._authority import open_authority
from keyservice._authority._deployments import register
from keyservice._authority._principals import add_principal, authenticate
from keyservice._authority._receipts import find_window
from keyservice._authority._sealing import list_seals, open_window, seal_due_windows
from keyservice._cli import keys
from keyservice._client._embedded import EmbeddedService
from keyservice._client._remote import RemoteService
from keyservice._shared._settings import Settings
from tests.keyservice.in_process import log_entries, tiny_deployment
from tests.keyservice.launcher import KeyService, get, read_metric
from tests.keyservice.server.test_timestamps import tsa  # noqa: F401 (a fixture)
from tests.launching import wait_until
from timemark import InputError, ServiceError
from timemark._evidence._seal import NO_PREVIOUS_SEAL, Seal
from timemark._evidence._signatures import is_signed
from timemark._mark._query import Query

pytestmark = pytest.mark.slow


def test_kill_9_under_load_loses_no_lease_and_no_receipt(tmp_path):
    service = KeyService(tmp_path, window=1, hold=2)
    authority, deployment = open_authority(Settings(home=service.home)), tiny_deployment()
    tokens = [add_principal(authority, "provider", f"provider {n}") for n in range(3)]
    for token in tokens:
        register(authority, authenticate(authority, token), deployment)
    leased, acknowledged, enough = [], [], threading.Event()

    def load(token):
        client = RemoteService(Settings(url=(service.url,), token=token))
        while not enough.wait(0.02):
            with suppress(ServiceError, InputError):
                commitments = [lease.key.commitment for lease in client.lease(deployment.id).leases]
                leased.append(commitments)
                receipt = os.urandom(16)
                client.submit_receipts(commitments[0], receipt)
                acknowledged.append((commitments[0], receipt))

    def wait_for_load_and_seals():
        receipts, seals = len(acknowledged), len(list_seals(authority, 0, 10_000))
        wait_until(lambda: len(acknowledged) > receipts + 30 and list_seals(authority, seals, 1))

    with closing(authority), service, ThreadPoolExecutor(len(tokens)) as threads:
        loads = [threads.submit(load, token) for token in tokens]
        try:
            for _ in range(2):
                wait_for_load_and_seals()
                service.kill()
                service.start()
            wait_for_load_and_seals()
        finally:
            enough.set()
        for running in loads:
            running.result()
        commitments = {commitment for grant in leased for commitment in grant}
        with authority.database.read() as connection:
            assert all(find_window(connection, commitment) for commitment in commitments)
        wait_until(
            lambda: (
                set(commitments)
                <= {s.seal.key_commitment for s in list_seals(authority, 0, 10_000)}
            )
        )

        assert len(log_entries(authority, "leased")) >= len(leased)
        sealed = [signed.seal.key_commitment for signed in list_seals(authority, 0, 10_000)]
        assert len(sealed) == len(set(sealed))
        trees = {commitment: open_window(authority, commitment)[1] for commitment in commitments}
        assert all(receipt in trees[commitment].receipts for commitment, receipt in acknowledged)
        assert audit(authority).startswith("Nothing was altered")
    assert not [token for token in tokens if token in service.log]


def test_kill_9_leaves_no_worker_behind(site, tmp_path):
    environment = {"TIMEMARK_HOME": str(site.settings.home)}
    with KeyService(tmp_path, init=None, environment=environment) as service:
        settings = Settings(url=(service.url,), token=site.tokens["verifier"])
        RemoteService(settings).verify(Query(subject="one"))
        [worker] = psutil.Process(service.process.pid).children()
        service.kill()

    def has_ended():
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_until(has_ended)


def test_seals_large_and_small_form_a_public_chain(site):
    deployment = site.register(tiny_deployment())
    provider = site.client("provider", site.serve())
    sizes, batches = [3, 5000, 1], []
    for size in sizes:
        batch = provider.lease(deployment).leases[0].key.commitment, os.urandom(16 * size)
        provider.submit_receipts(*batch)
        provider.submit_receipts(*batch)
        batches.append(batch)
        site.clock.advance(60)

    site.end_hold()

    wait_until(lambda: read_metric(site.url, "timemark_authority_seals_total") == 3)
    previous = NO_PREVIOUS_SEAL
    for after, size in enumerate(sizes):
        [signed] = get(f"{site.url}/v1/seals?after={after}&limit=1").json()["seals"]
        seal = Seal(**signed["statement"])
        assert (seal.previous, seal.receipts) == (previous, size)
        assert is_signed(provider.public_key(), seal.digest, signed["signature"])
        previous = seal.digest.hex()
    assert get(f"{site.url}/v1/seals?after=3").json() == {"seals": []}
    assert previous in audit(site.authority)
    provider.submit_receipts(*batches[0])  # a repeat whose first answer was lost
    with pytest.raises(InputError, match="only until"):
        provider.submit_receipts(batches[0][0], bytes(16))


@pytest.mark.parametrize("path", ["", "/down"])
def test_replicas_time_stamp_seals_and_serve_on_if_they_cannot(site, tsa, tmp_path, path):  # noqa: F811
    EmbeddedService(site.authority, "acme").lease(site.register(tiny_deployment()))
    site.end_hold()
    seal_due_windows(site.authority)

    for _ in range(2):
        site.serve(settings=replace(site.settings, timestamp_url=tsa + path))

    if path:
        failures = 'timemark_authority_chore_failures_total{chore="time_stamping"}'
        wait_until(lambda: read_metric(site.url, failures))
    else:
        wait_until(lambda: log_entries(site.authority, "time_stamped"))
    assert get(f"{site.url}/readyz").status_code == 200
    for root, exits in (("root", 0), ("stranger", 0 if path else 1)):
        done = CliRunner().invoke(keys, ["audit", "--tsa-root", str(tmp_path / f"{root}.pem")])
        assert done.exit_code == exits
    assert len(log_entries(site.authority, "time_stamped")) == (0 if path else 1)


def test_a_window_s_limit_counts_what_every_replica_took(site, monkeypatch):
    monkeypatch.setattr("keyservice._authority._receipts.MAX_RECEIPTS_PER_WINDOW", 10)
    deployment = site.register(tiny_deployment())
    providers = [site.client("provider", site.serve()) for _ in range(2)]
    commitment = providers[0].lease(deployment).leases[0].key.commitment
    for turn in range(5):
        providers[turn % 2].submit_receipts(commitment, os.urandom(32))
    for provider in providers:
        with pytest.raises(InputError, match="at most 10 receipts"):
            provider.submit_receipts(commitment, os.urandom(16))
