"""What one replica does on SQLite and on PostgreSQL: leases, intake, seals, storage and audit.

Run `python -m benchmarks.service`. It serves on loopback with SoftHSM, and measures at the client.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx2
import numpy as np
import sqlalchemy as sa

from benchmarks.records.scale import random_batch
from benchmarks.year import fill_year
from keyservice._authority import Authority, audit, authenticate, open_authority
from keyservice._client._remote import RemoteService
from keyservice._shared import Settings
from tests.keyservice.in_process import Site, gpt2_deployment
from tests.keyservice.launcher import KeyService
from tests.keyservice.programs import Postgres, SoftHsm, make_certificate
from tests.support import human_prose
from timemark._evidence import MAX_PASSAGES_PER_BATCH
from timemark._mark import Query

RESULTS = Path(__file__).with_name("results") / "service.json"

_LEASES_A_SECOND = 50
_IDLE_SECONDS = 5
_SENDERS = 2
# Passages in a batch, and batches: a lightly loaded provider's, and the largest.
_BATCHES = ((100, 500), (MAX_PASSAGES_PER_BATCH, 200))
# Long enough to send them all into one window. The seal comes sooner than with the defaults.
_WINDOW_SECONDS, _HOLD_SECONDS = 20, 60
_QUIET_WINDOWS = 1440


def _service(folder: Path, hsm: SoftHsm, database: str | None, **terms: int) -> KeyService:
    return KeyService(
        folder,
        init=("--pkcs11", f"{hsm.uri}?pin-source={hsm.pin_file}"),
        serve=("--provider-rate", 1e6),
        environment={"TIMEMARK_DATABASE_URL": database} if database else None,
        **terms,
    )


def _authority(service: KeyService) -> Authority:
    database = service.environment.get("TIMEMARK_DATABASE_URL")
    return open_authority(Settings(home=service.home, database_url=database))


def _time_leases(
    provider: RemoteService, deployment: str, is_done: Callable[[], bool]
) -> dict[str, float]:
    """One at a time, evenly paced, each on disk before it is answered."""
    waits = []
    while not is_done():
        asked_at = time.perf_counter()
        provider.lease(deployment)
        waits.append(time.perf_counter() - asked_at)
        time.sleep(max(0, 1 / _LEASES_A_SECOND - waits[-1]))
    p50, p99, longest = np.percentile(np.array(waits) * 1000, [50, 99, 100]).round(1).tolist()
    return {"leases": len(waits), "p50_ms": p50, "p99_ms": p99, "max_ms": longest}


def measure_search(service: KeyService) -> dict[str, Any]:
    provider = RemoteService(service.client_settings("provider"))
    verifier = RemoteService(service.client_settings("verifier"))
    provider.register(deployment := gpt2_deployment())
    with closing(_authority(service)) as authority:
        fill_year(authority, authenticate(authority, service.token("provider")), deployment)
    query = Query(subject=human_prose(6000))
    verifier.verify(query)  # starts a worker, and takes the year into the calendar

    until = time.perf_counter() + _IDLE_SECONDS
    idle = _time_leases(provider, deployment.id, lambda: time.perf_counter() > until)
    with ThreadPoolExecutor(1) as thread:
        searches = thread.submit(lambda: [verifier.verify(query) for _ in range(5)])
        busy = _time_leases(provider, deployment.id, searches.done)
    searches.result()
    return {"lease_idle": idle, "lease_during_searches_of_a_year": busy}


def measure_receipts(service: KeyService) -> dict[str, Any]:
    provider = RemoteService(service.client_settings("provider"))
    provider.register(deployment := gpt2_deployment())
    lease = provider.lease(deployment.id).leases[-1]
    commitment = lease.key.commitment
    authority = _authority(service)
    empty = _database_bytes(authority)

    def send(batch: bytes) -> None:
        provider.submit_chains(commitment, deployment.id, batch)

    rates = {}
    for size, count in _BATCHES:
        batches = [random_batch(size, lease.tag_key) for _ in range(count)]
        started_at = time.perf_counter()
        with ThreadPoolExecutor(_SENDERS) as senders:
            list(senders.map(send, batches))
        rates[f"in batches of {size}"] = round(size * count / (time.perf_counter() - started_at))
    total = sum(size * count for size, count in _BATCHES)

    def wait_for_seal() -> None:
        # One client throughout: making one would hold up the thread that times the leases.
        with httpx2.Client(trust_env=False) as client:
            while commitment not in client.get(f"{service.url}/v1/seals").text:
                time.sleep(0.2)

    time.sleep(max(0, lease.hold_end - time.time()))
    with ThreadPoolExecutor(1) as thread:
        sealing = thread.submit(wait_for_seal)
        busy = _time_leases(provider, deployment.id, sealing.done)
    sealing.result()
    with closing(authority):
        return {
            "passages": total,
            "passages_a_second": rates,
            "seal_seconds_after_the_hold": round(time.time() - lease.hold_end, 1),
            "lease_during_seal": busy,
            "bytes_a_tagged_passage": round((_database_bytes(authority) - empty) / total, 1),
            "passages_audited_a_second": round(total / _seconds_to_audit(authority)),
        }


def measure_quiet_day(folder: Path, database: str | None) -> dict[str, Any]:
    """What a window costs before it holds any receipt."""
    with Site(folder, database_url=database) as site:
        site.seal(1)
        empty = _database_bytes(site.authority)
        site.seal(_QUIET_WINDOWS)
        return {
            "bytes_a_window": round((_database_bytes(site.authority) - empty) / _QUIET_WINDOWS),
            "windows_audited_a_second": round(_QUIET_WINDOWS / _seconds_to_audit(site.authority)),
        }


def _seconds_to_audit(authority: Authority) -> float:
    began = time.perf_counter()
    audit(authority)
    return time.perf_counter() - began


def _database_bytes(authority: Authority) -> int:
    sizes = {
        "sqlite": "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
        "postgresql": "SELECT pg_database_size(current_database())",
    }
    with authority.database.read() as connection:
        return connection.scalar(sa.text(sizes[connection.dialect.name]))


def measure(folder: Path, hsm: SoftHsm, new_database: Callable[[], str | None]) -> dict[str, Any]:
    with _service(folder / "search", hsm, new_database()) as service:
        results = measure_search(service)
    terms = {"window": _WINDOW_SECONDS, "hold": _HOLD_SECONDS}
    with _service(folder / "receipts", hsm, new_database(), **terms) as service:
        results |= measure_receipts(service)
    return results | measure_quiet_day(folder / "quiet", new_database())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hsm = SoftHsm(folder / "hsm")
        os.environ.update(hsm.environment)
        results = {"SQLite": measure(folder / "sqlite", hsm, lambda: None)}
        postgres = Postgres(make_certificate(folder), is_durable=True)
        try:
            results["PostgreSQL"] = measure(folder / "postgres", hsm, postgres.new_database)
        finally:
            postgres.remove()
    print(report := json.dumps(results, indent=1))
    RESULTS.write_text(f"{report}\n")


if __name__ == "__main__":
    main()
