"""A page against a year and a day of minutes, beside release 1 and a bare C loop."""

import subprocess
import time
from pathlib import Path
from typing import Any

from benchmarks.speed.command import (
    both_releases,
    every_one_of,
    marked_page,
    typical,
    world_with_a_year,
)
from benchmarks.speed.timing import ratio
from benchmarks.year import MINUTES_IN_A_YEAR

_ROUNDS = 5
_BLOCKS_A_KEY = 552


def measure(scratch: Path, device: str) -> dict[str, Any]:
    world = world_with_a_year(scratch / "home")
    page = marked_page(world)
    commands = both_releases(world, scratch)
    loop, source = scratch / "bare_loop", Path(__file__).with_name("bare_loop.c")
    subprocess.run(["cc", "-O3", "-maes", "-o", loop, source, "-lcrypto"], check=True)

    periods = {"a year": MINUTES_IN_A_YEAR, "a day": 1440}
    runs: dict[tuple[str, str], list] = {(p, name): [] for p in periods for name in commands}
    bare = []
    for _ in range(_ROUNDS):
        for (period, name), done in runs.items():
            done.append(run := commands[name].verify(page, *every_one_of(periods[period])))
            assert run["dated"] and run["keys_tried"] == periods[period], run  # noqa: PT018
        began = time.perf_counter()
        subprocess.check_output([loop, str(MINUTES_IN_A_YEAR), str(_BLOCKS_A_KEY)])
        bare.append(time.perf_counter() - began)

    now, before = ([run["cpu_seconds"] for run in runs["a year", name]] for name in commands)
    return {
        "characters": len(page),
        **{f"{period}, {name}": typical(done) for (period, name), done in runs.items()},
        "bare_loop_seconds": round(sorted(bare)[_ROUNDS // 2], 2),
        "times_less_cpu_than_release_1": ratio(before, now),
        "times_the_bare_loop": ratio(now, bare),
    }
