"""How fast one replica leases keys while it is busy, and how many receipts it takes.

Run `python -m benchmarks.service`. It serves on loopback from SQLite and SoftHSM, and measures
at the client.
"""

import json
import os
import platform
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import httpx2
import numpy as np

from benchmarks.year import fill_year
from keyservice._authority._authority import open_authority
from keyservice._authority._principals import authenticate
from keyservice._client._remote import RemoteService
from keyservice._shared._api import MAX_RECEIPTS_PER_BATCH
from keyservice._shared._settings import Settings
from tests.keyservice.launcher import KeyService
from tests.keyservice.programs import SoftHsm
from tests.support import human_prose, tokenizer_json
from timemark._evidence._receipts import RECEIPT_BYTES, issue_receipts
from timemark._mark._deployment import Deployment
from timemark._mark._query import Query
from timemark._shared._keys import WindowKey
from timemark._text._vocabulary import normalise_tokenizer

RESULTS = Path(__file__).with_name("results") / "service.json"

_LEASES_A_SECOND = 50
_IDLE_SECONDS = 5
_TEXT_TOKENS = 1000
_SENDERS = 4
# Batch size and number of batches: a lightly loaded provider's, and the largest.
_BATCHES = ((200, 1000), (MAX_RECEIPTS_PER_BATCH, 40))
# Long enough to send them all into one window, on a busy machine too.
_HOLD_SECONDS = 20
# The seal comes sooner than with the default. With much less, the day's key chain would be timed.
_WINDOW_SECONDS = 20


@contextmanager
def _serving(folder: Path, hsm: SoftHsm, **terms: int) -> Iterator[KeyService]:
    uri = f"{hsm.uri}?pin-source={hsm.pin_file}"
    unlimited = "--provider-rate", 1e6
    with KeyService(folder, init=("--pkcs11", uri), serve=unlimited, **terms) as service:
        yield service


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


def measure_search(service: KeyService, deployment: Deployment) -> dict[str, Any]:
    provider = RemoteService(service.client_settings("provider"))
    verifier = RemoteService(service.client_settings("verifier"))
    provider.register(deployment)
    with closing(open_authority(Settings(home=service.home))) as authority:
        principal = authenticate(authority, service.token("provider"))
        assert principal
        fill_year(authority, principal, deployment)
    vocabulary = deployment.vocabulary
    text = vocabulary.decode(vocabulary.encode(human_prose(10_000))[0][:_TEXT_TOKENS])

    until = time.perf_counter() + _IDLE_SECONDS
    idle = _time_leases(provider, deployment.id, lambda: time.perf_counter() > until)
    with ThreadPoolExecutor(1) as thread:
        started_at = time.perf_counter()
        search = thread.submit(verifier.verify, Query(subject=text))
        busy = _time_leases(provider, deployment.id, search.done)
    return {
        "lease_idle": idle,
        "lease_during_search": busy,
        "search": {
            "windows": search.result().searched.windows,
            "tokens": _TEXT_TOKENS,
            "seconds": round(time.perf_counter() - started_at, 1),
        },
    }


def measure_receipts(service: KeyService, deployment: Deployment) -> dict[str, Any]:
    provider = RemoteService(service.client_settings("provider"))
    provider.register(deployment)
    lease = provider.lease(deployment.id).leases[-1]
    commitment, empty = lease.key.commitment, _database_bytes(service)

    def send(batch: bytes) -> None:
        provider.submit_receipts(commitment, batch)

    rates = []
    for size, count in _BATCHES:
        batches = [os.urandom(size * RECEIPT_BYTES) for _ in range(count)]
        started_at = time.perf_counter()
        with ThreadPoolExecutor(_SENDERS) as senders:
            list(senders.map(send, batches))
        rate = size * count / (time.perf_counter() - started_at)
        rates.append({"batch": size, "batches": count, "receipts_a_second": round(rate)})
    total = sum(size * count for size, count in _BATCHES)
    stored = _database_bytes(service) - empty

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
    return {
        "receipts": rates,
        "bytes_stored_per_receipt": round(stored / total, 1),
        "receipts_per_million_tokens": (per_million := _receipts_per_million_tokens(deployment)),
        "bytes_stored_per_million_tokens": round(per_million * stored / total),
        "seal": {"receipts": total, "seconds": round(time.time() - lease.hold_end, 1)},
        "lease_during_seal": busy,
    }


def _receipts_per_million_tokens(deployment: Deployment) -> int:
    """For prose cut into texts of 300 tokens, each with and without its last token, as is sent."""
    vocabulary, key = deployment.vocabulary, WindowKey(bytes(32))
    tokens, _ = vocabulary.encode(human_prose(50_000))
    texts = [tokens[start : start + 300] for start in range(0, len(tokens), 300)]
    endings = [[vocabulary.decode(text), vocabulary.decode(text[:-1])] for text in texts]
    return round(sum(len(issue_receipts(key, 0, both)) for both in endings) / len(tokens) * 1e6)


def _database_bytes(service: KeyService) -> int:
    with closing(sqlite3.connect(service.home / "authority.sqlite")) as database:
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(database.execute(size).fetchone()[0])


def main() -> None:
    results: dict[str, Any] = {
        "machine": {
            "cores": os.cpu_count(),
            "processor": platform.machine(),
            "python": platform.python_version(),
            "load_before": round(os.getloadavg()[0], 1),
        },
        "database": "SQLite",
        "key_store": "SoftHSM",
    }
    deployment = Deployment("robust", normalise_tokenizer(tokenizer_json()))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hsm = SoftHsm(folder / "hsm")
        os.environ.update(hsm.environment)
        with _serving(folder / "search", hsm) as service:
            results |= measure_search(service, deployment)
        terms = {"window": _WINDOW_SECONDS, "hold": _HOLD_SECONDS}
        with _serving(folder / "receipts", hsm, **terms) as service:
            results |= measure_receipts(service, deployment)
    report = json.dumps(results, indent=2)
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(f"{report}\n")
    print(report)


if __name__ == "__main__":
    main()
