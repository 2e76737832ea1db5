"""Reads a PDF: its pages as they are shown, its annotations, and the files inside it."""

import base64
import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._document import Document
from verify_cli._documents._errors import damaged, encrypted, too_complex, too_long
from verify_cli._documents._output import Output
from verify_cli._documents._pdf._layout import MEANINGLESS, write_pages
from verify_cli._documents._pdf._scans import NO_OCR_LEFT, require_tesseract, warn_of_ocr
from verify_cli._documents._pdf_pages.model import Page
from verify_cli._documents._pictures import USE_OCR
from verify_cli._documents._reading import MAX_SECONDS, Reading, not_read

MAX_MEMORY_BYTES = 512 << 20
MAX_PAGE_SECONDS = 10
MAX_ATTACHED_BYTES = 64 << 20

_KIND = "PDF"
_START = "import sys; sys.path.append(sys.argv[1]); from _pdf_pages.worker import main; main()"
# Headers, footers and line ends count in the worker, and are removed only afterwards.
_MAX_RAW_CHARACTERS = MAX_TEXT_CHARACTERS * 5 // 4
_MAX_RANGES = 20


def read_pdf(data: bytes, reading: Reading) -> Document:
    records = _run_worker(data, reading)
    pages = [Page.from_json(record["page"]) for record in records if "page" in record]
    text = "".join(line.text for page in pages for line in page.lines)
    if MEANINGLESS.subn("", text)[1] * 4 > len(text):
        raise InputError(
            "the PDF's fonts do not say which letters they draw: "
            "save its pages as pictures and verify those with --ocr, or ask for the original"
        )
    output = Output()
    write_pages(output, pages)
    _warn_of_pages(output, pages, reading)
    for record in records:
        if "file" in record:
            content, name = base64.b64decode(record["file"]), record["name"]
            reading.attach(output, f"attachment {name}", content, name)
        elif "unread" in record:
            not_read(output, record["unread"], "open it, and save it by itself")
    document = output.document()
    if not document.text.strip() and any(page.picture or not page.lines for page in pages):
        cure = "text recognition (OCR) found none either" if reading.ocr else USE_OCR
        raise InputError(f"the PDF has no text layer, so it is scanned or blank: {cure}")
    return document


def _warn_of_pages(output: Output, pages: list[Page], reading: Reading) -> None:
    doubted: defaultdict[str, list[int]] = defaultdict(list)
    unread: defaultdict[str, list[int]] = defaultdict(list)
    for number, page in enumerate(pages, 1):
        for doubt in page.doubts:
            doubted[doubt].append(number)
        if page.picture == "recognised":
            reading.ocr_pages_left -= 1
            warn_of_ocr(output)
        elif page.picture and reading.ocr:
            require_tesseract()
            unread[page.ocr_fault or NO_OCR_LEFT].append(number)
        elif page.picture:
            unread[f"it may be a scan: {USE_OCR}"].append(number)
    for doubt, numbers in doubted.items():
        output.warn("uncertain", f"A reader may see other words on {_named(numbers)}: {doubt}.")
    for reason, numbers in unread.items():
        not_read(output, f"a picture on {_named(numbers)}", reason)


def _named(numbers: list[int]) -> str:
    """Such as "pages 2 to 5, 9"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    names = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs]
    more = " and others" if names[_MAX_RANGES:] else ""
    return f"page{'s' if numbers[1:] else ''} {', '.join(names[:_MAX_RANGES])}{more}"


def _run_worker(data: bytes, reading: Reading) -> list[dict[str, Any]]:
    limits = {
        "characters": _MAX_RAW_CHARACTERS,
        "memory_bytes": MAX_MEMORY_BYTES,
        "page_seconds": MAX_PAGE_SECONDS,
        "seconds": reading.seconds_left,
        "file_bytes": MAX_ATTACHED_BYTES,
        "ocr_pages": reading.ocr_pages_left if reading.ocr and shutil.which("tesseract") else 0,
    }
    # -P keeps the current folder out of the worker's import path.
    command = [
        sys.executable,
        "-P",
        "-c",
        _START,
        str(Path(__file__).parents[1]),
        json.dumps(limits),
    ]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    worker = subprocess.run(command, input=data, capture_output=True, check=False, env=environment)
    if worker.returncode != 0:
        reason = worker.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"the PDF reader failed ({reason[:200] or f'status {worker.returncode}'}): "
            "the file may be damaged; open it and save it again"
        )
    *records, last = map(json.loads, worker.stdout.splitlines())
    reading.seconds_elsewhere += last["seconds"]
    match last["fault"]:
        case "encrypted":
            raise encrypted(_KIND)
        case "damaged":
            raise damaged(_KIND, "it is cut short or corrupt")
        case "length":
            raise too_long()
        case "memory":
            raise too_complex(_KIND, f"more than {MAX_MEMORY_BYTES >> 20} MiB of memory")
        case "time":
            raise too_complex(_KIND, f"over {MAX_PAGE_SECONDS} s a page, or {MAX_SECONDS} s in all")
    return records
