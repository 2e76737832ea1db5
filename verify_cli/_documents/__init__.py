"""Extracts the text that a reader sees from a document, in whatever form it was saved.

Heavy readers are imported when their format turns up, so that plain text starts at once.
"""

import hashlib
from dataclasses import replace

from timemark._shared import InputError
from verify_cli._documents._document import Document, Part
from verify_cli._documents._formats import extract, read_plain
from verify_cli._documents._reading import Reading
from verify_cli._documents._retyping import restore_characters, retyping_hints
from verify_cli._documents._warnings import bounded, placed

__all__ = ["MAX_FILE_BYTES", "Document", "Part", "read_document", "read_text"]

MAX_FILE_BYTES = 64 << 20


def read_document(
    data: bytes, name: str, *, encoding: str | None = None, ocr: bool = False
) -> Document:
    """Read a document, or raise `InputError` with the cause and the cure.

    The content decides the format; `name` only settles doubt. `encoding` overrides detection.
    With `ocr`, pictures of text are read by Tesseract.
    """
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB: "
            "split it, or save it without its pictures"
        )
    document = extract(data, name, Reading(extract, encoding, ocr))
    return replace(_finished(document), sha256=hashlib.sha256(data).hexdigest())


def read_text(text: str) -> Document:
    """Read pasted text, in which HTML, JSON or an e-mail's headers stand for themselves."""
    return _finished(read_plain(text))


def _finished(document: Document) -> Document:
    text = restore_characters(document.text)
    warnings = tuple(placed(warning, text) for warning in bounded(document.warnings))
    if not text.strip():
        advice = "Check that it is the right file. Pictures of text need --ocr."
        cause = " ".join(warning.message for warning in warnings[:3]) or advice
        raise InputError(f"the document is empty of text that can be read. {cause}")
    return replace(
        document, text=text, warnings=warnings, hints=(*document.hints, *retyping_hints(text))
    )
