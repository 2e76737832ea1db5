"""Has Tesseract read a picture, within limits of time and memory."""

import os
import subprocess
import tempfile
from collections import defaultdict
from contextlib import suppress
from functools import cache
from typing import IO

import psutil

from .model import Line, Run

MAX_SECONDS = 60
MAX_BYTES = 1 << 30

_MAX_LANGUAGES = 4
_PAGE, _LINE, _WORD = "1", "4", "5"


class OcrError(Exception):
    pass


def recognise(picture: bytes) -> list[list[Line]]:
    """The lines of each page. `picture` must be one: Tesseract takes text for a list of files."""
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as table:
        source.write(picture)
        source.seek(0)
        _run(source, table)
        table.seek(0)
        return _pages(table.read().decode(errors="replace"))


def _run(source: IO[bytes], table: IO[bytes]) -> None:
    command = ["tesseract", "stdin", "stdout", *_languages(), "--psm", "3", "tsv"]
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    with psutil.Popen(
        command, stdin=source, stdout=table, stderr=subprocess.DEVNULL, env=environment
    ) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                if child.memory_info().rss > MAX_BYTES or child.cpu_times().user > MAX_SECONDS:
                    child.kill()
                    raise OcrError(f"it took over {MAX_SECONDS} s or {MAX_BYTES >> 20} MiB")
                child.wait(0.05)
    if child.returncode:
        raise OcrError("Tesseract could not open the picture")


@cache
def _languages() -> list[str]:
    """All that are installed, if those are few. Each one slows the reading."""
    listing = subprocess.run(
        ["tesseract", "--list-langs"], capture_output=True, text=True, check=False
    )
    names = [name for name in listing.stdout.splitlines()[1:] if name != "osd"]
    return ["-l", "+".join(names)] if 0 < len(names) <= _MAX_LANGUAGES else []


def _pages(table: str) -> list[list[Line]]:
    pages: defaultdict[str, list[Line]] = defaultdict(list)
    height = baseline = size = 1.0
    is_new_line = True
    for row in table.splitlines()[1:]:
        level, page, *_, x, y, across, down, _, word = row.split("\t")
        lines = pages[page]
        if level == _PAGE:
            height = max(int(down), 1)
        elif level == _LINE:
            size, is_new_line = int(down) / height, True
            baseline = int(y) / height + 0.8 * size
        elif level == _WORD and word.strip():
            left, right = int(x) / height, (int(x) + int(across)) / height
            if is_new_line or left - lines[-1].right > 1.2 * size:
                lines.append(Line([Run(word)], baseline, left, right, size))
            else:
                line = lines[-1]
                line.runs = [Run(f"{line.runs[0].text} {word}")]
                line.left, line.right = min(line.left, left), max(line.right, right)
            is_new_line = False
    return list(pages.values())
