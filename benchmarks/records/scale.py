"""Taking passages in and looking a page up, with tens of millions in the index.

One replica serves from SQLite on loopback. The index is filled directly with random tags of past
windows. The present window is filled through the service, as a busy provider's would be.
"""

import os
import shutil
import sqlite3
import statistics
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from benchmarks.evidence.estimates import Summary
from keyservice._authority import open_authority
from keyservice._authority._index import _as_stored
from keyservice._client._remote import RemoteService
from keyservice._provider import EngineMarker
from keyservice._shared import Settings
from tests.keyservice.launcher import KeyService
from tests.support import CHAT, human_prose, tokenizer_json
from timemark._evidence import MAX_PASSAGES_PER_BATCH, Segment, encode_batch
from timemark._evidence._chains import Entry
from timemark._evidence._pieces import Pieces
from timemark._mark import Query

_PAGE_CHARACTERS = 3000
_PASSAGES_IN_THE_WINDOW = 600_000
_PASSAGES_A_SEGMENT = 10
_WINDOWS_WITH_A_PHRASE = 1_000_000
_LOOK_UPS = 7
_DAY = 86_400


def run(options: Namespace) -> Summary:
    folder = options.work / "scale"
    shutil.rmtree(folder, ignore_errors=True)
    # One window for the whole run. Lookups of a sealed one do the same work, and check a signature.
    service = KeyService(folder, window=_DAY, hold=_DAY)
    page = human_prose(_PAGE_CHARACTERS)
    _fill_index(service, options.passages)
    with service:
        settings = service.client_settings("provider")
        marker = EngineMarker(tokenizer_json(CHAT), settings, background=False)
        generation = marker.begin(greedy=True)
        for token in marker.deployment.vocabulary.encode(page)[0]:
            generation.commit(token)
        marker.finish(generation)
        marker.flush()
        summary = {"passages_in_the_index": options.passages, "load": round(os.getloadavg()[0], 1)}
        summary["intake"] = _time_intake(service, marker.deployment.id)
        with closing(RemoteService(service.client_settings("verifier"))) as verifier:
            summary["page"] = _time_look_up(verifier, page)
            _share_a_phrase(service, page)
            summary["page_with_a_phrase_of_a_million_windows"] = _time_look_up(verifier, page)
    summary["database_bytes"] = (service.home / "authority.sqlite").stat().st_size
    shutil.rmtree(folder)
    return summary


def _fill_index(service: KeyService, rows: int) -> None:
    rng = np.random.default_rng(0)
    # In two rounds, the second between the rows of the first, so that pages are not packed full.
    with closing(sqlite3.connect(service.home / "authority.sqlite")) as database:
        database.execute("PRAGMA synchronous = OFF")
        for count in (rows - rows // 4, rows // 4):
            tags = np.sort(rng.integers(-(2**63), 2**63 - 1, count))
            for part in np.array_split(tags, max(1, count // 500_000)):
                database.execute(
                    "INSERT INTO tags SELECT value, 1700000000 + abs(value % 525600) * 60, 1 "
                    "FROM json_each(?)",
                    [str(part.tolist())],
                )
                database.commit()


def random_batch(passages: int, tag_key: bytes) -> bytes:
    def segment() -> Segment:
        entries = [Entry(0, os.urandom(16), os.urandom(16)) for _ in range(_PASSAGES_A_SEGMENT)]
        tags = [os.urandom(8) for _ in entries]
        return Segment(int.from_bytes(os.urandom(8)), os.urandom(32), os.urandom(16), entries, tags)

    return encode_batch([segment() for _ in range(passages // _PASSAGES_A_SEGMENT)], tag_key)


def _time_intake(service: KeyService, deployment: str) -> Summary:
    with closing(RemoteService(service.client_settings("provider"))) as provider:
        lease = provider.lease(deployment).leases[0]
        batches = [
            random_batch(MAX_PASSAGES_PER_BATCH, lease.tag_key)
            for _ in range(_PASSAGES_IN_THE_WINDOW // MAX_PASSAGES_PER_BATCH)
        ]
        began = time.perf_counter()
        with ThreadPoolExecutor(2) as senders:
            list(
                senders.map(
                    lambda b: provider.submit_chains(lease.key.commitment, deployment, b), batches
                )
            )
        seconds = time.perf_counter() - began
    return {
        "passages": _PASSAGES_IN_THE_WINDOW,
        "a_second": round(_PASSAGES_IN_THE_WINDOW / seconds),
    }


def _share_a_phrase(service: KeyService, page: str) -> None:
    """The page's first sentence turns up in a million earlier windows."""

    with closing(open_authority(Settings(home=service.home))) as authority:
        [tag] = _as_stored(authority, next(iter(Pieces(page).tags())))
    with closing(sqlite3.connect(service.home / "authority.sqlite")) as database, database:
        rows = ((tag, 1_600_000_000 + 60 * n) for n in range(_WINDOWS_WITH_A_PHRASE))
        database.executemany("INSERT INTO tags VALUES (?, ?, 1)", rows)


def _time_look_up(verifier: RemoteService, page: str) -> Summary:
    """The whole request. The first, which starts a worker process, is left out."""
    seconds = []
    for _ in range(_LOOK_UPS + 1):
        began = time.perf_counter()
        [record] = verifier.verify(Query(subject=page)).records
        seconds.append(time.perf_counter() - began)
        assert record.spans == ((0, len(page)),)
    return {
        "median_seconds": round(statistics.median(seconds[1:]), 3),
        "most": round(max(seconds[1:]), 3),
    }
