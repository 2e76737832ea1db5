"""Collects extracted text, and stops a reader as soon as the text is too long."""

import io

from timemark._shared import MAX_TEXT_CHARACTERS
from verify_cli._documents._errors import too_long

_PARAGRAPH_BREAK = "\n\n"


def list_number(written: str | None, default: int) -> int:
    """A list's start or level, from an attribute that may hold anything."""
    return int(written) if written and written.isdecimal() and len(written) < 10 else default


class _Stream:
    def __init__(self) -> None:
        self.buffer = io.StringIO()
        self.separator = ""
        self.label = ""


class Output:
    """Text in the making. Separators appear only between pieces of text, and never pile up.

    Footnotes and text boxes are *asides*. Files store them in the middle of a sentence, so they
    are set after the body.
    """

    def __init__(self) -> None:
        self._body = self._current = _Stream()
        self._asides = _Stream()
        self._aside_depth = 0
        self._length = 0

    def write(self, text: str) -> None:
        if not text:
            return
        stream = self._current
        text = (stream.separator if stream.buffer.tell() else "") + stream.label + text
        stream.separator = stream.label = ""
        self._length += len(text)
        if self._length > MAX_TEXT_CHARACTERS:
            raise too_long()
        stream.buffer.write(text)

    def write_collapsed(self, text: str) -> None:
        """Write markup's character data, in which any run of white space is one space."""
        spaced = text.replace("\n", " ").replace("\r", " ").replace("\t", " ")
        while "  " in spaced:
            spaced = spaced.replace("  ", " ")
        if spaced.startswith(" "):
            self.space()
        self.write(spaced.strip(" "))
        if spaced.endswith(" "):
            self.space()

    def write_paragraph(self, text: str) -> None:
        self.end_paragraph()
        self.write(text)
        self.end_paragraph()

    def label(self, number: str) -> None:
        """Put a list item's number before the next text, if any comes."""
        self._current.label = number

    def space(self) -> None:
        self._current.separator = self._current.separator or " "

    def end_line(self) -> None:
        self._current.separator = _PARAGRAPH_BREAK if "\n" in self._current.separator else "\n"

    def end_paragraph(self) -> None:
        self._current.separator = _PARAGRAPH_BREAK

    def begin_aside(self) -> None:
        self._aside_depth += 1
        self._current = self._asides
        self.end_paragraph()

    def end_aside(self) -> None:
        self.end_paragraph()
        self._aside_depth -= 1
        if not self._aside_depth:
            self._current = self._body

    def text(self) -> str:
        parts = (self._body.buffer.getvalue(), self._asides.buffer.getvalue())
        return _PARAGRAPH_BREAK.join(part for part in parts if part)
