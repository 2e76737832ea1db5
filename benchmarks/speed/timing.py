"""Time things against each other in turns, so that a ratio comes from one run."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from tests.timemark_vllm.launcher import VENV

# Without this, glibc maps and unmaps every large tensor, and page faults swamp what is measured.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "4000000000"}


def in_turns(work: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Seconds for each round of each piece of work, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for turn in range(rounds + 1):
        for name in list(work)[:: -1 if turn % 2 else 1]:
            began = time.perf_counter()
            work[name]()
            seconds[name].append(time.perf_counter() - began)
    return {name: times[1:] for name, times in seconds.items()}


def ratio(above: Sequence[float], below: Sequence[float]) -> dict[str, float]:
    """The geometric mean of the rounds' ratios, with its 95% confidence interval."""
    logs = np.log(above) - np.log(below)
    low, high = stats.t.interval(0.95, len(logs) - 1, logs.mean(), stats.sem(logs))
    values = {"ratio": logs.mean(), "low": low, "high": high}
    return {name: round(float(np.exp(value)), 3) for name, value in values.items()}


def throughput(seconds: Mapping[str, Sequence[float]], tokens: int) -> dict[str, Any]:
    rates = {name: round(tokens / float(np.median(times)), 1) for name, times in seconds.items()}
    share = ratio(seconds["unmarked"], seconds["marked"])
    return {"tokens_per_second": rates, "marked_share": share, "rounds": len(seconds["marked"])}


def beside_vllm(module: str, *arguments: object, device: str = "cpu") -> Any:
    """Run a module where vLLM is installed, on one thread, and return the JSON that it prints."""
    python = VENV / "bin" / "python" if device == "cpu" else sys.executable
    done = subprocess.run(
        [python, "-m", module, *map(str, arguments)],
        env=os.environ | _KEEP_MEMORY | {"OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
