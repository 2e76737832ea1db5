"""What receipts and scoring take from an engine's thread, at 10,000 tokens a second. Linux only.

The thread never lets go of the interpreter lock by choice: between steps it spins. So all the time
in which it neither runs nor waits for a core, it waits for the lock.
"""

import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from prometheus_client import REGISTRY

from keyservice._provider import EngineMarker
from tests.keyservice.launcher import KeyService
from tests.support import human_prose, tokenizer_json
from timemark._mark import Role

TOKENS_A_SECOND, ROWS = 10_000, 256
PROMPT_TOKENS, ANSWER_TOKENS = 1000, 300
WARM_UP_SECONDS, SECONDS = 10, 30


def _row(marker: EngineMarker, prose: list[int], number: int) -> Iterator[None]:
    """One text after another, a token a step. The rows' first texts end at different steps."""
    length = 1 + number * ANSWER_TOKENS // ROWS
    for text in count(number, ROWS):
        start = PROMPT_TOKENS + 331 * text % (len(prose) - PROMPT_TOKENS - ANSWER_TOKENS)
        generation = marker.begin(prompt=prose[start - PROMPT_TOKENS : start])
        for token in prose[start : start + length]:
            marker.stretch_of(generation)
            generation.foresee((token,), (Role.STAGE_ONE,))
            generation.commit(token)
            yield
        marker.finish(generation)
        length = ANSWER_TOKENS


def _run(rows: list[Iterator[None]], seconds: float) -> None:
    began = time.perf_counter()
    for step in range(round(seconds * TOKENS_A_SECOND / ROWS)):
        for row in rows:
            next(row)
        while time.perf_counter() < began + (step + 1) * ROWS / TOKENS_A_SECOND:
            pass


def _meters() -> dict[str, float]:
    queued = int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    samples = [sample for family in REGISTRY.collect() for sample in family.samples]
    return {
        "seconds": time.perf_counter(),
        "engine": time.thread_time(),
        "queued": queued,
        "process": time.process_time(),
        "texts": sum(s.value for s in samples if s.name == "timemark_texts_total"),
        "receipts": sum(s.value for s in samples if s.name == "timemark_receipts_sent_total"),
    }


def _cost(marker: EngineMarker) -> dict[str, Any]:
    prose = marker.deployment.vocabulary.encode(human_prose(150_000))[0]
    rows = [_row(marker, prose, number) for number in range(ROWS)]
    _run(rows, WARM_UP_SECONDS)
    before = _meters()
    _run(rows, SECONDS)
    used = {name: value - before[name] for name, value in _meters().items()}
    marker.close()
    percent = 100 / used["seconds"]
    blocked = used["seconds"] - used["engine"] - used["queued"]
    return {
        "engine_blocked_percent": round(blocked * percent, 2),
        "other_threads_cpu_percent": round((used["process"] - used["engine"]) * percent, 2),
        "tokens_a_second": round(SECONDS * TOKENS_A_SECOND / used["seconds"]),
        # Fewer than were finished would mean that the work was put off, not done.
        "texts_finished": SECONDS * TOKENS_A_SECOND // ANSWER_TOKENS,
        "texts_scored": int(used["texts"]),
        "receipts_sent": int(used["receipts"]),
    }


def measure(scratch: Path, device: str) -> dict[str, Any]:
    with KeyService(scratch) as keys:
        settings = keys.client_settings("provider")
        return {
            name: _cost(EngineMarker(tokenizer_json(), settings, offload=offload))
            for name, offload in (("in a child process", True), ("in the engine's process", False))
        }
