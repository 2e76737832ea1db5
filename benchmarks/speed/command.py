"""Run `timemark-verify` as a whole process, on an authority with a past."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import psutil

from benchmarks.year import MINUTES_IN_A_YEAR, fill_year
from keyservice._authority._principals import ensure_principal
from tests.support import START, World


def world_with_a_year(home: Path) -> World:
    """Its present window, in which the tests' helpers write, is the last of a year of minutes."""
    world = World(home)
    provider = ensure_principal(world.authority, "provider", "local")
    fill_year(world.authority, provider, world.marker().deployment, MINUTES_IN_A_YEAR - 1)
    return world


def verify(world: World, text: str, windows: int) -> dict[str, Any]:
    """Search the last `windows`. Memory is the most that all its processes held together."""
    (file := world.home / "text.txt").write_text(text, "utf-8")
    start = START - timedelta(minutes=windows - 1)
    program = Path(sys.executable).with_name("timemark-verify")
    # An installed package has its bytecode on disk.
    variables = os.environ | {"TIMEMARK_HOME": str(world.home), "PYTHONDONTWRITEBYTECODE": ""}
    used_before, began = os.times(), time.perf_counter()
    with tempfile.TemporaryFile() as output, ThreadPoolExecutor(1) as watcher:
        process = subprocess.Popen(
            [program, file, "--json", "--from", start.isoformat()],
            env=variables,
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        peak = watcher.submit(_peak_bytes, psutil.Process(process.pid))
        process.wait()
        seconds, used = time.perf_counter() - began, os.times()
        output.seek(0)
        verdict = json.load(output)
    if verdict["searched"]["windows"] != windows or not verdict["findings"]:
        raise RuntimeError(f"The search did not do what is being timed: {verdict}")
    cpu_seconds = sum(used[2:4]) - sum(used_before[2:4])
    return {
        "seconds": round(seconds, 2),
        "cores_busy": round(cpu_seconds / seconds, 2),
        "megabytes": round(peak.result() / 1e6),
    }


def _peak_bytes(process: psutil.Process) -> int:
    peak = 0
    while process.is_running():
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        # Looking more often would take a noticeable share of a core.
        time.sleep(0.1)
    return peak
