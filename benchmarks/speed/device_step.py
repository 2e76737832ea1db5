"""Tests the device path on this machine's GPU, and times it beside the host path.

It needs vLLM and TimeMark, and no model but a tokenizer. It fails at the first pick that differs
from the host's, and at the first operation in a step that waits for the device.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from transformers import AutoTokenizer
from vllm.v1.sample.ops.topk_topp_sampler import apply_top_k_top_p

from benchmarks.speed.decoding import VOCABULARY, Decoding
from keyservice._provider import EngineMarker
from keyservice._shared import Settings
from timemark._sampling import leave_only
from timemark_vllm._device import layout
from timemark_vllm._device.check import check_picks
from timemark_vllm._device.racer import Tables

WARM_UP = 8


def time_steps(
    marker: EngineMarker, path: str, logits: torch.Tensor, top_p: float, steps: int
) -> dict[str, float]:
    """Median milliseconds until the host may go on, and until the device has finished."""
    is_gpu = logits.is_cuda
    decoding = Decoding(marker, len(logits), WARM_UP + steps, logits.device, apply_top_k_top_p)
    if path == "device":
        decoding.batch.move_to_device(apply_top_k_top_p)
    decoding.admit(temperature=0.7, top_p=top_p)
    times = []
    for step in range(WARM_UP + steps):
        fresh = logits.clone()
        if is_gpu:
            torch.cuda.synchronize()
            torch.cuda.set_sync_debug_mode("error" if path == "device" and step else "default")
        began = time.perf_counter()
        leave_only(fresh, decoding.step(fresh))
        queued = time.perf_counter()
        if is_gpu:
            torch.cuda.set_sync_debug_mode("default")
            torch.cuda.synchronize()
        times.append((queued - began, time.perf_counter() - began))
    if path == "device" and not decoding.batch.device_path:
        raise SystemExit("The device path failed: see the warning above.")
    host, whole = (1e3 * np.median(times[WARM_UP:], axis=0)).round(3).tolist()
    return {"host_ms": host, "ms": whole}


@torch.inference_mode()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tokenizer", default="HuggingFaceTB/SmolLM2-135M-Instruct")
    parser.add_argument("--device", default="cuda", type=torch.device)
    parser.add_argument("--seeds", default=100, type=int)
    parser.add_argument("--steps", default=100, type=int)
    parser.add_argument("--batches", default=[1, 32, 256], type=int, nargs="+")
    options = parser.parse_args()
    if options.device.type == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no GPU on this machine")

    tokenizer = AutoTokenizer.from_pretrained(options.tokenizer).backend_tokenizer.to_str()
    with tempfile.TemporaryDirectory() as home:
        marker = EngineMarker(tokenizer, Settings(home=Path(home)), offload=True)
        tables = Tables(marker.deployment, options.device)
        picks = sum(check_picks(tables, layout.columns(3), seed) for seed in range(options.seeds))
        print(f"The device made the same {picks:,} picks as the host.", flush=True)
        for rows in options.batches:
            logits = 3 * torch.randn(rows, VOCABULARY, device=options.device)
            logits[:, marker.deployment.vocabulary.size :] -= 30  # these ids spell nothing
            for top_p in (1.0, 0.9):
                paths = {
                    path: time_steps(marker, path, logits, top_p, options.steps)
                    for path in ("device", "host")
                }
                print(json.dumps({"batch": rows, "top_p": top_p} | paths), flush=True)
        marker.close()


if __name__ == "__main__":
    main()
