"""A year of minutes beside vLLM's detector, and a page of text over a day."""

import json
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.speed.timing import beside_vllm, ratio
from benchmarks.year import MINUTES_IN_A_YEAR

_ROUNDS = 5
_PEER_KEYS = 500


def measure(scratch: Path, device: str) -> dict[str, Any]:
    from benchmarks.speed.command import verify, world_with_a_year

    world = world_with_a_year(scratch / "home")
    text, page = world.write(1000), world.write(600)
    (ids := scratch / "ids.json").write_text(
        json.dumps(world.marker().deployment.vocabulary.encode(text)[0])
    )
    years, theirs = [], []
    for _ in range(_ROUNDS):
        years.append(verify(world, text, MINUTES_IN_A_YEAR))
        theirs.append(beside_vllm(__name__, ids))
    ours = [MINUTES_IN_A_YEAR / run["seconds"] for run in years]
    return {
        "1,000 tokens, a year": years,
        "keys_per_second": {"timemark": round(median(ours)), "vllm_gumbel": round(median(theirs))},
        "times_faster": ratio(ours, theirs),
        "600 tokens, a day": [verify(world, page, 1440) for _ in range(7)],
    }


def _keys_per_second_of_vllms_detector(token_ids: list[int]) -> float:
    from vllm.v1.watermarking.gumbel import GumbelWatermarkDetector

    GumbelWatermarkDetector(0).detect(token_ids)
    began = time.perf_counter()
    for key in range(1, _PEER_KEYS + 1):
        GumbelWatermarkDetector(key).detect(token_ids)
    return _PEER_KEYS / (time.perf_counter() - began)


if __name__ == "__main__":
    print(_keys_per_second_of_vllms_detector(json.loads(Path(sys.argv[1]).read_text())))
