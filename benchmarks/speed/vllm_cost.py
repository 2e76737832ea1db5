"""Tokens a second from two `vllm serve` processes, one with the plugin, loaded in turns."""

from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed.timing import in_turns, throughput
from benchmarks.speed.transformers_cost import PROMPT, ROUNDS, TOKENS
from tests.timemark_vllm.launcher import MODEL, Server, serve


def _complete(server: Server, requests: int, top_p: float) -> None:
    server.client().completions.create(
        model=MODEL,
        prompt=[PROMPT] * requests,
        max_tokens=TOKENS,
        top_p=top_p,
        extra_body={"ignore_eos": True},
    )


def measure(scratch: Path, device: str) -> dict[str, Any]:
    home = {"TIMEMARK_HOME": str(scratch / "home")}
    results: dict[str, Any] = {}
    with (
        serve(scratch / "unmarked.log", ()) as unmarked,
        serve(scratch / "marked.log", environment=home) as marked,
    ):
        servers = {"unmarked": unmarked, "marked": marked}
        for requests, rounds in ROUNDS.items():
            for top_p in (1.0, 0.9):
                work = {n: partial(_complete, s, requests, top_p) for n, s in servers.items()}
                seconds = in_turns(work, rounds)
                results[f"batch {requests}, top_p {top_p}"] = throughput(seconds, requests * TOKENS)
        results["receipts_sent"] = marked.metric("timemark_receipts_sent_total")
    return results
