"""What a reader returns."""

from dataclasses import dataclass

from timemark._shared import DocumentWarning, Span


@dataclass(frozen=True)
class Part:
    """Where a stretch of the text came from."""

    span: Span
    label: str
    """Such as "page 3" or "message 2, attachment notes.docx". One line of printable text."""


@dataclass(frozen=True, kw_only=True)
class Document:
    text: str
    parts: tuple[Part, ...] = ()
    """In order, and never overlapping. Empty if the file has no pages, messages or attachments."""
    warnings: tuple[DocumentWarning, ...] = ()
    sha256: str = ""
    """Of the file's bytes, in hexadecimal."""
    used_ocr: bool = False
