"""A program that reads a PDF on standard input, and prints its pages and files as JSON Lines."""

import base64
import json
import os
import sys
import threading
import time
from dataclasses import dataclass
from typing import NoReturn

import psutil
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from .annotations import attached_file
from .page import PageReader


@dataclass
class Limits:
    characters: int
    memory_bytes: int
    page_seconds: float
    seconds: float
    file_bytes: int
    ocr_pages: int


class _Worker:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._page_began = time.process_time()
        self._printing = threading.RLock()

    def watch(self) -> None:
        process, limits = psutil.Process(), self._limits
        while True:
            if process.memory_info().rss > limits.memory_bytes:
                self.finish("memory")
            # Processor time, so that a busy machine refuses nothing more than an idle one.
            if time.process_time() > min(self._page_began + limits.page_seconds, limits.seconds):
                self.finish("time")
            time.sleep(0.02)

    def finish(self, fault: str = "") -> NoReturn:
        with self._printing:
            try:
                self._print({"fault": fault, "seconds": time.process_time()})
            finally:
                os._exit(0)

    def read(self, data: bytes) -> None:
        limits = self._limits
        document = pdfium.PdfDocument(data)
        if document.get_formtype() == raw.FORMTYPE_ACRO_FORM:
            document.init_forms()
        elif document.get_formtype() != raw.FORMTYPE_NONE:
            self._print({"unread": "an XFA form"})
        for number in range(len(document)):
            self._page_began = time.process_time()
            reader = PageReader(document, number)
            limits.characters -= reader.characters
            if limits.characters < 0:
                self.finish("length")
            # The text of all pages matters more than the look of the later ones.
            page = reader.read(
                may_render=self._page_began < limits.seconds / 2, ocr=limits.ocr_pages > 0
            )
            limits.ocr_pages -= page.picture == "recognised" or bool(page.ocr_fault)
            limits.characters -= sum(len(text) for _, text in page.asides)
            self._print({"page": page.to_json()})
            for name, content in reader.annotations.files:
                self._print_file(name, content)
            reader.close()
        for place in range(document.count_attachments()):
            self._page_began = time.process_time()
            self._print_file(*attached_file(raw.FPDFDoc_GetAttachment(document, place)))

    def _print_file(self, name: str, content: bytes) -> None:
        if len(content) > self._limits.file_bytes:
            self._print({"unread": f"attachment {name[:200]}"})
            return
        self._limits.file_bytes -= len(content)
        self._print({"name": name[:200], "file": base64.b64encode(content).decode()})

    def _print(self, record: dict[str, object]) -> None:
        line = json.dumps(record)
        with self._printing:
            print(line, flush=True)


def main() -> None:
    data = sys.stdin.buffer.read()
    worker = _Worker(Limits(**json.loads(sys.argv[2])))
    threading.Thread(target=worker.watch, daemon=True).start()
    try:
        worker.read(data)
    except pdfium.PdfiumError as error:
        is_locked = error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY)
        worker.finish("encrypted" if is_locked else "damaged")
    worker.finish()
