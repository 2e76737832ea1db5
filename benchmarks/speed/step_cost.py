"""One step at a vocabulary of 151,936, beside a bare softmax and other watermarks."""

import json
import sys
from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tokenizers import Tokenizer, models
from torch import Tensor

from benchmarks.speed.decoding import VOCABULARY, Decoding
from benchmarks.speed.timing import beside_vllm, in_turns, ratio
from keyservice._provider import EngineMarker
from keyservice._shared import Settings
from tests.support import GPT2, human_prose
from timemark._sampling import leave_only

ROUNDS = {1: 200, 32: 40, 256: 15}
PICK_ROUNDS = 50
PEER_ROUNDS = {1: 20, 32: 5, 256: 3}
# SynthID takes gigabytes for 32 rows, so a larger batch goes through it in slices.
SYNTHID_ROWS = 32

Step = Callable[[], object]


def measure(scratch: Path, device: str) -> Any:
    return beside_vllm(__name__, scratch, device, device=device)


def _model_logits() -> Tensor:
    """distilgpt2's at temperature 1 along human prose, widened with copies of their tail."""
    from transformers import AutoModelForCausalLM, AutoTokenizer

    ids = AutoTokenizer.from_pretrained(GPT2)(human_prose(2500), return_tensors="pt").input_ids
    logits = AutoModelForCausalLM.from_pretrained(GPT2)(ids).logits[0, 20 : 20 + max(ROUNDS)]
    tail = logits.minimum(logits.median(dim=1, keepdim=True).values)
    return torch.cat([logits, tail, tail, tail], dim=1)[:, :VOCABULARY].contiguous()


def _timemark(marker: EngineMarker, logits: Tensor, *, only_pick: bool = False) -> Step:
    """All that an adapter does in a step. Every row has a new, full context every time."""
    rng = np.random.default_rng(0)
    generations = [marker.begin() for _ in logits]
    output = logits.clone()

    def commit() -> None:
        for generation, token in zip(
            generations, rng.integers(VOCABULARY, size=len(logits)).tolist(), strict=True
        ):
            generation.commit(token)

    def step() -> None:
        commit()
        leave_only(output, marker.choose(marker.draw(logits).cpu().numpy(), generations))

    for _ in range(4):
        commit()
    if only_pick:
        return partial(marker.choose, marker.draw(logits).cpu().numpy(), generations)
    return step


def _host_work(marker: EngineMarker, logits: Tensor) -> Step:
    """All of a step on V2's host path but the drawing and masking, which a GPU would do."""
    drawn = marker.draw(logits)
    # Each text gets another row's candidates at every step, and so a new context.
    draws = (drawn.roll(step, 0) for step in count())
    undrawing = copy(marker)
    undrawing.draw = lambda *_: next(draws)
    decoding = Decoding(undrawing, len(logits), 2 * PICK_ROUNDS, logits.device)
    decoding.admit()
    for _ in range(8):
        decoding.step(logits)
    return partial(decoding.step, logits)


def _peers(logits: Tensor) -> dict[str, Step]:
    from sbw import WatermarkBatch
    from transformers import SynthIDTextWatermarkingConfig, WatermarkingConfig
    from vllm.v1.watermarking.gumbel import GumbelWatermarker

    device = logits.device
    history = torch.randint(VOCABULARY, (len(logits), 32), device=device)
    green = WatermarkingConfig().construct_processor(VOCABULARY, device)
    # The keys and n-gram length of transformers' own example.
    synthid = SynthIDTextWatermarkingConfig(ngram_len=5, keys=list(range(1, 10)))
    tournament = synthid.construct_processor(VOCABULARY, device)
    slices = list(zip(history.split(SYNTHID_ROWS), logits.split(SYNTHID_ROWS), strict=True))
    gumbel = GumbelWatermarker(1)
    fused = WatermarkBatch(
        list(range(VOCABULARY)), seeding_scheme="gpu-fused-simple_4", device=device
    )
    scratch = logits.clone()
    return {
        "green_list": partial(green, history, logits),
        "synthid": lambda: [tournament(*rows) for rows in slices],
        "gumbel": partial(gumbel.sample, logits, history[:, -gumbel.context_width :]),
        "sbw_fused": partial(fused.apply_watermark_simple_fused, history[:, -4:], scratch),
    }


def _finished(step: Step, device: torch.device) -> Step:
    return step if device.type == "cpu" else lambda: (step(), torch.accelerator.synchronize())


def _compare(
    logits: Tensor, markers: dict[str, EngineMarker], *, with_peers: bool
) -> dict[str, Any]:
    def timed(steps: dict[str, Step], rounds: int) -> dict[str, list[float]]:
        return in_turns({name: _finished(s, logits.device) for name, s in steps.items()}, rounds)

    ours = {name: _timemark(marker, logits) for name, marker in markers.items()}
    seconds = timed(ours | {"softmax": partial(logits.softmax, 1)}, ROUNDS[len(logits)])
    result = {
        "times_softmax": {name: ratio(seconds[name], seconds["softmax"]) for name in ours},
        "ms": _milliseconds(seconds),
    }
    picks = {name: _timemark(marker, logits, only_pick=True) for name, marker in markers.items()}
    result["pick_ms"] = _milliseconds(timed(picks, PICK_ROUNDS))
    work = {"robust": _host_work(markers["robust"], logits)}
    result["host_work_ms"] = _milliseconds(timed(work, PICK_ROUNDS))
    if with_peers:
        peers = _peers(logits)
        beside = timed(ours | peers, PEER_ROUNDS[len(logits)])
        fastest = min(peers.keys() - {"sbw_fused"}, key=lambda name: np.median(beside[name]))
        result[f"faster_than_{fastest}"] = {n: ratio(beside[fastest], beside[n]) for n in ours}
        result["ms_beside_peers"] = _milliseconds(beside)
    return result


def _milliseconds(seconds: dict[str, list[float]]) -> dict[str, float]:
    return {name: round(1e3 * float(np.median(times)), 3) for name, times in seconds.items()}


@torch.no_grad()
def main(home: str, device: str) -> None:
    words = {f"▁w{token:x}": token for token in range(VOCABULARY)}
    tokenizer = Tokenizer(models.WordLevel(words, "▁w0")).to_str()
    markers = {
        profile: EngineMarker(
            tokenizer, Settings(home=Path(home), profile=profile), background=False
        )
        for profile in ("robust", "paper")
    }
    torch.manual_seed(0)
    kinds = {"model": _model_logits(), "normal": 3 * torch.randn(max(ROUNDS), VOCABULARY)}
    results = {
        f"{kind} logits, batch {rows}": _compare(
            logits[:rows].to(device), markers, with_peers=kind == "model"
        )
        for kind, logits in kinds.items()
        for rows in ROUNDS
    }
    print(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
