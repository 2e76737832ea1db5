"""Tokens a second from `generate`, marked against unmarked, with receipts sent."""

from functools import partial
from pathlib import Path
from typing import Any

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from benchmarks.speed.timing import in_turns, throughput
from tests.support import GPT2
from timemark_hf import TimeMarkConfig

# Many short turns, since a shared machine's speed drifts from second to second.
TOKENS = 32
ROUNDS = {1: 40, 16: 24}
PROMPT = "The old lighthouse keeper opened his diary and wrote"


def measure(scratch: Path, device: str) -> dict[str, Any]:
    torch.set_num_threads(1)
    tokenizer = AutoTokenizer.from_pretrained(GPT2)
    model = AutoModelForCausalLM.from_pretrained(GPT2).to(device)
    config = TimeMarkConfig(tokenizer, home=scratch)

    def generate(rows: int, top_p: float, marking: TimeMarkConfig | None) -> None:
        model.generate(
            **tokenizer([PROMPT] * rows, return_tensors="pt").to(device),
            do_sample=True,
            top_k=0,
            top_p=top_p,
            min_new_tokens=TOKENS,
            max_new_tokens=TOKENS,
            pad_token_id=tokenizer.eos_token_id,
            watermarking_config=marking,
        ).cpu()
        if marking:
            marking.flush()

    results = {}
    for rows, rounds in ROUNDS.items():
        for top_p in (1.0, 0.9):
            ways = {"unmarked": None, "marked": config}
            work = {name: partial(generate, rows, top_p, way) for name, way in ways.items()}
            results[f"batch {rows}, top_p {top_p}"] = throughput(
                in_turns(work, rounds), rows * TOKENS
            )
    return results
