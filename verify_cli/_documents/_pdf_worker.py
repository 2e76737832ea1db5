"""A program that reads a PDF on standard input, and prints its lines of text as JSON.

PDFium puts no bound on what a file expands to, and cannot be interrupted. So it runs here, in a
process of its own that ends itself at a limit. To start quickly, this imports nothing of TimeMark.
"""

import ctypes
import json
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import psutil
import pypdfium2 as pdfium
import pypdfium2.raw as pdfium_c

_HEIGHT_STEPS = 100_000
# PDFium gives U+0002 for a hyphen at a line's end, and no line break after it.
_LINE = re.compile("[^\r\n\x02]+\x02?")


@dataclass
class _Watchdog:
    max_bytes: int
    max_page_seconds: float
    max_seconds: float
    page_began: float = 0.0

    def watch(self) -> None:
        process = psutil.Process()
        while True:
            if process.memory_info().rss > self.max_bytes:
                _finish({"fault": "memory"})
            # Processor time, so that a busy machine refuses nothing more than an idle one.
            if time.process_time() > min(self.page_began + self.max_page_seconds, self.max_seconds):
                _finish({"fault": "time"})
            time.sleep(0.01)


_finishing = threading.Lock()


def _finish(answer: dict[str, object]) -> NoReturn:
    with _finishing:
        try:
            print(json.dumps(answer), flush=True)
        finally:
            os._exit(0)


def _extract(data: bytes, watchdog: _Watchdog, max_characters: int) -> dict[str, object]:
    pages = []
    characters = 0
    for page in pdfium.PdfDocument(data):
        watchdog.page_began = time.process_time()
        text_page = page.get_textpage()
        characters += text_page.count_chars()
        if characters > max_characters:
            return {"fault": "length"}
        pages.append(list(_lines(page, text_page)))
        page.close()
    return {"pages": pages}


def _lines(page: pdfium.PdfPage, text_page: pdfium.PdfTextPage) -> Iterator[list[object]]:
    handle = text_page.raw
    codes = (pdfium_c.FPDFText_GetUnicode(handle, i) for i in range(text_page.count_chars()))
    characters = "".join(chr(code) if code <= sys.maxunicode else "\ufffd" for code in codes)
    for line in _LINE.finditer(characters):
        if text := line[0].strip(" "):
            first = line.start() + line[0].index(text[0])
            # A raised footnote number may begin or end a line, but hardly both.
            last = first + len(text) - 1
            depth = max(_depth(page, text_page, index) for index in (first, last))
            yield [text.replace("\x02", "-"), depth, _is_artifact(text_page, first)]


def _depth(page: pdfium.PdfPage, text_page: pdfium.PdfTextPage, index: int) -> float:
    """How far down the page, as it is shown, a character's baseline lies: from 0 to 1."""
    x, y, across, down = ctypes.c_double(), ctypes.c_double(), ctypes.c_int(), ctypes.c_int()
    pdfium_c.FPDFText_GetCharOrigin(text_page, index, x, y)
    pdfium_c.FPDF_PageToDevice(page, 0, 0, _HEIGHT_STEPS, _HEIGHT_STEPS, 0, x, y, across, down)
    return down.value / _HEIGHT_STEPS


def _is_artifact(text_page: pdfium.PdfTextPage, index: int) -> bool:
    """Tagged PDFs mark what is not content, such as running headers."""
    text_object = pdfium_c.FPDFText_GetTextObject(text_page, index)
    name, length = (ctypes.c_ushort * 16)(), ctypes.c_ulong()
    for place in range(pdfium_c.FPDFPageObj_CountMarks(text_object)):
        mark = pdfium_c.FPDFPageObj_GetMark(text_object, place)
        pdfium_c.FPDFPageObjMark_GetName(mark, name, ctypes.sizeof(name), length)
        if bytes(name).startswith("Artifact\0".encode("utf-16-le")):
            return True
    return False


def _main() -> None:
    max_characters, max_bytes, max_page_seconds, max_seconds = map(int, sys.argv[1:])
    data = sys.stdin.buffer.read()
    watchdog = _Watchdog(max_bytes, max_page_seconds, max_seconds, time.process_time())
    threading.Thread(target=watchdog.watch, daemon=True).start()
    try:
        _finish(_extract(data, watchdog, max_characters))
    except pdfium.PdfiumError as error:
        locked = error.err_code in (pdfium_c.FPDF_ERR_PASSWORD, pdfium_c.FPDF_ERR_SECURITY)
        _finish({"fault": "encrypted" if locked else "damaged"})


if __name__ == "__main__":
    _main()
