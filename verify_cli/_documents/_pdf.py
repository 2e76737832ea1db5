"""Reads the text layer of a PDF."""

import json
import re
import subprocess
import sys
from pathlib import Path

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._errors import damaged, encrypted, too_complex, too_long
from verify_cli._documents._pdf_layout import Line, running_text

MAX_MEMORY_BYTES = 512 << 20
MAX_PAGE_SECONDS = 10
MAX_SECONDS = 120

_KIND = "PDF"
_WORKER = Path(__file__).with_name("_pdf_worker.py")
# Headers, footers and line ends count in the worker, and are removed only afterwards.
_MAX_RAW_CHARACTERS = MAX_TEXT_CHARACTERS * 5 // 4
_MEANINGLESS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ue000-\uf8ff\ufffd-\uffff]")
_OCR = "run text recognition (OCR) on it, or ask for the original document"


def read_pdf(data: bytes) -> str:
    text = running_text(_extract_pages(data))
    if not text.strip():
        raise InputError(f"the PDF has no text layer, so it is scanned or blank: {_OCR}")
    legible, illegible = _MEANINGLESS.subn("", text)
    if illegible * 4 > len(text):
        raise InputError(f"the PDF's fonts do not say which letters they draw: {_OCR}")
    return legible


def _extract_pages(data: bytes) -> list[list[Line]]:
    limits = (_MAX_RAW_CHARACTERS, MAX_MEMORY_BYTES, MAX_PAGE_SECONDS, MAX_SECONDS)
    # -P keeps the worker's own folder out of its import path.
    command = [sys.executable, "-P", str(_WORKER), *map(str, limits)]
    worker = subprocess.run(command, input=data, capture_output=True, check=False)
    if worker.returncode != 0:
        reason = worker.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"the PDF reader failed ({reason[:200] or f'status {worker.returncode}'}): "
            "the file may be damaged; open it and save it again"
        )
    answer = json.loads(worker.stdout)
    match answer.get("fault"):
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
    return [[Line(*line) for line in page] for page in answer["pages"]]
