"""Resident memory while 100,000 requests go through one logits processor."""

from pathlib import Path
from typing import Any

import psutil
import torch
from transformers import AutoTokenizer

from tests.support import GPT2
from timemark_hf import TimeMarkLogitsProcessor

REQUESTS = 100_000
ROWS = 20
TOKENS = 6


def measure(scratch: Path, device: str) -> dict[str, Any]:
    torch.set_num_threads(1)
    tokenizer = AutoTokenizer.from_pretrained(GPT2)
    processor = TimeMarkLogitsProcessor(tokenizer, home=scratch)
    logits = 6 * torch.randn(ROWS, len(tokenizer))
    megabytes = {}
    for done in range(ROWS, REQUESTS + 1, ROWS):
        ids = torch.zeros(ROWS, 1, dtype=torch.long)
        for _ in range(TOKENS):
            chosen = processor(ids, logits).numpy().argmax(axis=1)
            ids = torch.cat([ids, torch.from_numpy(chosen)[:, None]], dim=1)
        if done % (REQUESTS // 10) == 0:
            megabytes[done] = round(psutil.Process().memory_info().rss / 1e6, 1)
    return {"megabytes_after_requests": megabytes}
