"""Has Tesseract read a picture, within limits of time and memory."""

import os
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from subprocess import DEVNULL, PIPE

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
    command = ["tesseract", "stdin", "stdout", *_languages(), "--psm", "3", "tsv"]
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    # Pipes, so that no part of a document reaches the disk.
    with (
        subprocess.Popen(
            command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment
        ) as child,
        ThreadPoolExecutor(1) as pool,
    ):
        process = psutil.Process(child.pid)
        exchange = pool.submit(child.communicate, picture)
        while wait([exchange], 0.05).not_done:
            with suppress(psutil.Error):
                if process.memory_info().rss > MAX_BYTES or process.cpu_times().user > MAX_SECONDS:
                    child.kill()
                    raise OcrError(f"it took over {MAX_SECONDS} s or {MAX_BYTES >> 20} MiB")
    if child.returncode:
        raise OcrError("Tesseract could not open the picture")
    return _pages(exchange.result()[0].decode(errors="replace"))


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
