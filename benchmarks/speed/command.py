"""Run `timemark-verify` as a whole process on an authority with a past, today's and release 1's."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.evidence.options import ROOT
from benchmarks.year import MINUTES_IN_A_YEAR, fill_year
from keyservice._authority._calendar import update_calendar
from keyservice._authority._principals import ensure_principal
from tests.support import START, World

PAGE_CHARACTERS = 6000
_RELEASE_1 = "bf9e95d"
_LATER_COLUMNS = (
    "chain_batches",
    "checkpoint",
    "last_seal",
    "contradicted_by",
    "lost_from",
    "probes",
)

Run = dict[str, Any]


def world_with_a_year(home: Path) -> World:
    """Its present window, in which the tests' helpers write, is the last of a year of minutes."""
    world = World(home)
    provider = ensure_principal(world.authority, "provider", "local")
    fill_year(world.authority, provider, world.marker().deployment, MINUTES_IN_A_YEAR - 1)
    return world


def marked_page(world: World) -> str:
    return world.write(PAGE_CHARACTERS * 10 // 72)


def every_one_of(windows: int) -> tuple[str, ...]:
    """Flags for the last windows. With all three, a search does not end at its first finding."""
    start, end = START - timedelta(minutes=windows - 1), START + timedelta(seconds=59)
    return "--provider", "local", "--from", start.isoformat(), "--to", end.isoformat()


@dataclass(frozen=True)
class Command:
    source: Path
    home: Path

    def verify(self, text: str, *flags: str) -> Run:
        """Memory is the most that all its processes held together."""
        (file := self.home / "text.txt").write_text(text, "utf-8")
        # An installed package has its bytecode on disk.
        variables = os.environ | {"TIMEMARK_HOME": str(self.home), "PYTHONDONTWRITEBYTECODE": ""}
        program = sys.executable, "-c", "from verify_cli._cli import main; main()"
        used_before, began = os.times(), time.perf_counter()
        with tempfile.TemporaryFile() as output, ThreadPoolExecutor(1) as watcher:
            process = subprocess.Popen(
                [*program, file, "--json", *flags],
                env=variables | {"PYTHONPATH": str(self.source)},
                cwd=self.source,
                stdout=output,
                stderr=subprocess.DEVNULL,
            )
            peak = watcher.submit(_peak_bytes, psutil.Process(process.pid))
            process.wait()
            seconds, used = time.perf_counter() - began, os.times()
            output.seek(0)
            verdict = json.load(output) if process.returncode < 2 else {}
        searched = verdict.get("searched", {})
        unscanned = sum(one["keys"] for one in searched.get("unscanned", ()))
        return {
            "seconds": round(seconds, 2),
            "cpu_seconds": round(sum(used[2:4]) - sum(used_before[2:4]), 2),
            "megabytes": round(peak.result() / 1e6),
            "refused": not verdict,
            "dated": bool(verdict.get("findings") or verdict.get("records")),
            "keys_tried": searched.get("keys", 0) - unscanned,
        }


def both_releases(world: World, scratch: Path) -> dict[str, Command]:
    """Release 1 gets a copy of the home, and overlooks all that it does not know."""
    update_calendar(world.authority)
    with world.authority.database.read() as connection:
        state = world.authority.ledger.state(connection)
    mac = world.authority.ledger.state_mac({**state, **dict.fromkeys(_LATER_COLUMNS)})
    world.authority.close()
    source, home = scratch / "release-1", scratch / "release-1-home"
    source.mkdir()
    archive = subprocess.check_output(["git", "archive", _RELEASE_1], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    shutil.copytree(world.home, home)
    with closing(sqlite3.connect(home / "authority.sqlite")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '0001'")
        database.execute("UPDATE authority SET mac = ?", [mac])
    commands = {"now": Command(ROOT, world.home), "release 1": Command(source, home)}
    for command in commands.values():
        run = command.verify("Writes the bytecode, and seals what is due.", *every_one_of(1))
        assert not run["refused"]
    return commands


def typical(runs: list[Run]) -> Run:
    return {name: median(run[name] for run in runs) for name in runs[0]}


def _peak_bytes(process: psutil.Process) -> int:
    peak = 0
    while process.is_running():
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        # Looking more often would take a noticeable share of a core.
        time.sleep(0.1)
    return peak
