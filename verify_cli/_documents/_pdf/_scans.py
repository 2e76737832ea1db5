"""Reads a picture of text, with Tesseract."""

import shutil

from timemark._shared import InputError
from verify_cli._documents._document import Document
from verify_cli._documents._errors import MissingProgramError
from verify_cli._documents._output import Output
from verify_cli._documents._pdf._layout import write_pages
from verify_cli._documents._pdf_pages.model import Page
from verify_cli._documents._pdf_pages.ocr import OcrError, recognise
from verify_cli._documents._pictures import USE_OCR
from verify_cli._documents._reading import Reading

NO_OCR_LEFT = "the limit on pages for text recognition (OCR) is reached: split the file"


def read_picture(data: bytes, reading: Reading) -> Document:
    if not reading.ocr:
        raise InputError(f"the file is an image, which holds no text: {USE_OCR}")
    if reading.ocr_pages_left <= 0:
        raise InputError(NO_OCR_LEFT)

    require_tesseract()
    reading.ocr_pages_left -= 1
    try:
        pages = [Page(lines) for lines in recognise(data)]
    except OcrError as error:
        raise InputError(f"text recognition (OCR) failed: {error}") from None
    reading.ocr_pages_left -= max(0, len(pages) - 1)
    output = Output()
    write_pages(output, pages)
    if not output.length:
        raise InputError("text recognition (OCR) found no text in the image: get a sharper copy")
    warn_of_ocr(output)
    return output.document()


def require_tesseract() -> None:
    if not shutil.which("tesseract"):
        raise MissingProgramError(
            "--ocr needs the program tesseract, which is not on the PATH: "
            "install Tesseract (on Debian, tesseract-ocr)"
        )


def warn_of_ocr(output: Output) -> None:
    message = "Pictures were read by text recognition (OCR), which can misread or skip words."
    output.warn("ocr", message, changes_reading=False)
