"""Replicas on a real PostgreSQL."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from keyservice._authority._audit import audit
from keyservice._authority._authority import open_authority
from keyservice._authority._clock_reset import reset_clock
from keyservice._authority._principals import revoke_token
from keyservice._authority._sealing import list_seals, open_window, seal_due_windows
from keyservice._authority._store import _tables as tables
from keyservice._authority._store._database import Database
from keyservice._client._embedded import EmbeddedService
from tests.keyservice.in_process import Site, log_entries, tiny_deployment
from tests.keyservice.launcher import get, read_metric
from tests.keyservice.programs import Postgres, make_certificate, run
from tests.launching import free_port, wait_until
from tests.support import START, ManualClock, human_prose, say
from timemark import ConfigurationError, InputError, ServiceError
from timemark._mark._query import Period, Query

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("service-postgres")]


@pytest.fixture(scope="module")
def postgres(certificate):
    cluster = Postgres(certificate)
    yield cluster
    cluster.remove()


@pytest.fixture
def site(postgres, tmp_path):
    with Site(tmp_path / "home", database_url=postgres.new_database()) as made:
        yield made


def ask(url, query):
    with closing(Database(url)) as database, database.write() as connection:
        return connection.exec_driver_sql(query).scalar()


def test_the_migrations_make_the_tables_that_the_code_expects(site):
    with site.authority.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_replicas_share_keys_tokens_and_texts_which_outlive_a_restore(site, postgres):
    first, second = site.serve(), site.serve()
    text = site.write()
    deployment = site.register(tiny_deployment())
    one, other = site.client("provider", first), site.client("provider", second)
    assert one.lease(deployment).leases == other.lease(deployment).leases
    before = one.lease(deployment).leases
    site.authority.rotate_root()
    assert before != one.lease(deployment).leases == other.lease(deployment).leases
    site.end_hold()

    auditor = site.client("auditor", second)
    assert auditor.bundle(Query(subject=text))["verdict"]["verdict"] == "attested"
    assert len(auditor.disclose(Period(start=START, provider="acme"), "a \0 test").entries) == 2
    revoke_token(site.authority, "provider", "acme")
    for provider in (one, other):
        with pytest.raises(ServiceError, match="revoked"):
            provider.lease(deployment)

    restored = postgres.dump_and_restore(site.settings.database_url)
    settings = replace(site.settings, database_url=restored)
    with closing(open_authority(settings, clock=site.clock)) as authority:
        assert EmbeddedService(authority).verify(Query(subject=text)).verdict == "attested"
        assert audit(authority).startswith("Nothing was altered")


def test_two_replicas_seal_each_window_once_with_every_acknowledged_receipt(site):
    deployment = site.register(tiny_deployment())
    providers = [site.client("provider", site.serve()) for _ in range(2)]
    acknowledged = {}
    for _ in range(6):
        [lease] = providers[0].lease(deployment).leases
        acknowledged[lease.key.commitment] = []
        site.clock.advance(60)

    def send_until_sealed(provider):
        still_open = set(acknowledged)
        while still_open:
            for commitment in list(still_open):
                receipt = os.urandom(16)
                try:
                    provider.submit_receipts(commitment, receipt)
                except InputError:
                    still_open.remove(commitment)
                else:
                    acknowledged[commitment].append(receipt)

    with ThreadPoolExecutor(6) as threads:
        senders = [threads.submit(send_until_sealed, provider) for provider in providers * 2]
        try:
            wait_until(lambda: all(len(receipts) > 4 for receipts in acknowledged.values()))
        finally:
            site.end_hold()
        # Beside their own loops, so that the two surely race.
        list(threads.map(seal_due_windows, [server.replica.authority for server in site.servers]))
        for sender in senders:
            sender.result()

    seals = [signed.seal for signed in list_seals(site.authority, 0, 100)]
    assert sorted(seal.key_commitment for seal in seals) == sorted(acknowledged)
    assert len(log_entries(site.authority, "sealed")) == 6
    for commitment, receipts in acknowledged.items():
        _, tree, _ = open_window(site.authority, commitment)
        assert tree.receipts == set(receipts)
    assert audit(site.authority).startswith("Nothing was altered")


def test_a_replica_whose_clock_lags_leases_no_earlier_window(site):
    deployment, lagging_clock = site.register(tiny_deployment()), ManualClock()
    ahead = site.client("provider", site.serve())
    lagging = site.client("provider", site.serve(clock=lagging_clock))
    site.clock.advance(55)
    [lease] = ahead.lease(deployment).leases

    with pytest.raises(ServiceError, match="already acted"):
        lagging.lease(deployment)
    lagging_clock.advance(54)  # still in the earlier window, by a second
    assert lagging.lease(deployment).leases == (lease,)

    site.clock.wall -= 30
    assert [window.start for window in reset_clock(site.authority).windows] == [lease.start]


def test_the_service_outlasts_a_crash_of_the_database(site, postgres):
    deployment = site.register(tiny_deployment())
    provider, verifier = site.client("provider", site.serve()), site.client("verifier")
    verifier.verify(Query(subject="one"))
    [lease] = provider.lease(deployment).leases
    provider.submit_receipts(lease.key.commitment, bytes(16))

    postgres.stop()
    try:
        with pytest.raises(ServiceError, match="database failed"):
            provider.lease(deployment)
        with pytest.raises(ServiceError, match="database failed"):
            provider.submit_receipts(lease.key.commitment, b"\1" * 16)
        wait_until(lambda: read_metric(site.url, "timemark_authority_database_up") == 0)
        assert get(f"{site.url}/readyz").status_code == 503
    finally:
        postgres.start()

    wait_until(lambda: get(f"{site.url}/readyz").status_code == 200)
    assert verifier.verify(Query(subject="one")).searched.windows == 1
    site.end_hold()
    assert provider.lease(deployment).leases
    [signed] = wait_until(lambda: list_seals(site.authority, 0, 10))
    assert signed.seal.receipts == 1


def test_a_commit_waits_for_the_disk_whatever_the_server_s_default(postgres):
    assert ask(postgres.url("postgres"), "SHOW synchronous_commit") == "on"


def test_the_connection_can_be_encrypted_and_its_peer_checked(postgres, certificate, tmp_path):
    url = postgres.url("postgres")
    by_name = url.replace("127.0.0.1", "localhost")
    is_encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
    trusted = f"sslrootcert={certificate.chain}"
    for good in (
        f"{url}?sslmode=require",
        f"{url}?sslmode=verify-full&{trusted}",
        f"{by_name}?sslmode=verify-ca&{trusted}",
    ):
        assert ask(good, is_encrypted) is True
    for bad in (
        f"{url}?sslmode=verify-full",
        f"{url}?sslrootcert={make_certificate(tmp_path).chain}",
        f"{by_name}?{trusted}",
    ):
        with pytest.raises(ServiceError, match="TLS failed"):
            ask(bad, is_encrypted)


def test_a_unix_socket_serves_too(postgres):
    url = f"postgresql://timemark@:{postgres.port}/postgres?host={postgres.folder}"
    assert ask(url, "SELECT inet_client_addr() IS NULL") is True


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mysql://timemark:hunter2@{host}/postgres", "must look like"),
        ("postgresql://{host}/postgres", "must look like"),
        ("postgresql://timemark:hunter2@{host}/postgres?password=hunter2", "only these options"),
        ("postgresql://timemark:hunter2@{host}/postgres?sslmode=prefer", "sslmode must be"),
        ("postgresql://timemark:hunter2@{host}/postgres?sslrootcert=/no/such", "PEM files"),
        ("postgresql://timemark:hunter2@{host}/absent", "no database of that name"),
        ("postgresql://stranger:hunter2@{host}/postgres", "does not admit"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(postgres, url, message):
    with pytest.raises((ConfigurationError, ServiceError), match=message) as refused:
        ask(url.format(host=f"127.0.0.1:{postgres.port}"), "SELECT 1")
    assert "hunter2" not in str(refused.value)


def test_a_read_only_database_is_logged_and_not_ready(site, postgres, caplog):
    deployment = site.register(tiny_deployment())
    provider, url = site.client("provider", site.serve()), site.settings.database_url
    name = url.rpartition("/")[2]

    def set_read_only(value):
        admin = postgres.url("postgres")
        ask(admin, f"ALTER DATABASE {name} SET default_transaction_read_only = {value}; SELECT 1")
        ask(admin, f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname='{name}'")

    set_read_only("on")
    wait_until(lambda: get(f"{site.url}/readyz").status_code == 503)
    with pytest.raises(ServiceError, match="read-only"):
        provider.lease(deployment)
    assert "A request to lease failed" in caplog.text
    with pytest.raises(ServiceError, match="no host meets target_session_attrs"):
        ask(f"{url}?target_session_attrs=read-write", "SELECT 1")
    set_read_only("off")
    wait_until(lambda: get(f"{site.url}/readyz").status_code == 200)
    assert provider.lease(deployment).leases


def test_the_first_host_that_suits_is_taken(postgres):
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{postgres.port}"
    url = f"postgresql://timemark@{hosts}/postgres?target_session_attrs="
    assert [ask(url + kind, "SELECT 1") for kind in ("any", "primary", "read-write")] == [1, 1, 1]
    with pytest.raises(ConfigurationError, match="The authority writes"):
        ask(url + "standby", "SELECT 1")


def test_the_system_s_certificates_can_be_named(postgres, certificate, monkeypatch):
    url = postgres.url("postgres") + "?sslrootcert=system"
    with pytest.raises(ServiceError, match="TLS failed"):
        ask(url, "SELECT 1")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.chain))
    assert ask(url, "SELECT 1") == 1
    with pytest.raises(ConfigurationError, match="must be verify-full"):
        ask(f"{url}&sslmode=require", "SELECT 1")


def test_a_backup_is_private_and_holds_the_records(site, postgres):
    site.serve()
    text = site.write()
    dump = site.back_up() / "authority.dump"
    assert dump.stat().st_mode & 0o077 == 0
    restored = postgres.new_database()
    run("pg_restore", "--dbname", restored, dump)
    site.end_hold()
    settings = replace(site.settings, home=dump.parent, database_url=restored)
    with closing(open_authority(settings, clock=site.clock)) as authority:
        assert EmbeddedService(authority).verify(Query(subject=text)).verdict == "attested"


def test_a_greedy_answer_is_on_record_through_the_service(site):
    site.serve()
    text = say(site.marker(), human_prose(600))
    verifier = site.client("verifier")
    assert verifier.verify(Query(subject=text)).records[0].sealed_at is None
    site.end_hold()
    [record] = verifier.verify(Query(subject=text)).records
    assert (record.window_start, record.complete) == (START, True)
    assert audit(site.authority).startswith("Nothing was altered")
