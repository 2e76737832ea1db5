"""Collects the text that a reader sees, with its parts and warnings, up to the limit of length."""

import io
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from timemark._shared import MAX_TEXT_CHARACTERS, DocumentWarning, Span
from verify_cli._documents._document import Document, Part
from verify_cli._documents._encodings import whole_characters
from verify_cli._documents._errors import too_long
from verify_cli._documents._look import PLAIN, Effect, Look
from verify_cli._documents._shifts import shifted
from verify_cli._documents._symbols import as_drawn
from verify_cli._documents._warnings import MAX_WARNINGS, Kind, moved, one_line, quoted

MAX_HINTS = 2000

_PARAGRAPH_BREAK = "\n\n"
# A header that is as long as an attested span, or is a sentence, is more than a title.
_STATEMENT = re.compile(
    r"(?:\S++\s++){7}|(?:\S++\s++){2}.*[^\W\d]{3}[.!?]|.{8,}[。！？]", re.DOTALL
)
_PAGE_COUNT = re.compile(r"(?:page|of|[\W\d])*+", re.IGNORECASE)
_LEFT_OUT: dict[Effect, tuple[Kind, str]] = {
    Effect.DELETED: ("struck", "is a tracked deletion, which a reader may see struck through"),
    Effect.FOLDED: ("hidden", "is in a part of the page that is not shown"),
    Effect.HIDDEN: ("hidden", "is hidden from a reader"),
    Effect.FAINT: ("hidden", "has the colour of its background"),
    Effect.TINY: ("hidden", "is too small to read"),
    Effect.RUBY: ("covered", "is set in small letters over the line"),
}
_EAST_ASIAN = re.compile("[\u2e80-\ud7ff\uf900-\ufaff\U00020000-\U0003ffff]")


@dataclass
class _Stream:
    buffer: io.StringIO = field(default_factory=io.StringIO)
    tail: str = ""
    separator: str = ""
    label: str = ""
    part: str = ""
    parts: list[Part] = field(default_factory=list)
    warnings: list[DocumentWarning] = field(default_factory=list)
    hints: list[DocumentWarning] = field(default_factory=list)
    picture: bool = False
    mark: bool = False
    """Whether a picture, or a note's mark, follows the last word on its line."""


class Output:
    """Text in the making. Separators appear only between pieces of text, and never pile up.

    Footnotes and text boxes are *asides*. Files store them in the middle of a sentence, so they
    are set after the body.
    """

    def __init__(self) -> None:
        self._body = self._current = _Stream()
        self._asides = _Stream()
        self._outer_parts: list[str] = []
        self._margins: dict[str, Document] = {}
        self.length = 0
        self._warned = Counter[tuple[str, bool]]()
        # Files cut a word into many runs. Those that look alike are judged together.
        self._run: list[str] = []
        self._run_look = PLAIN

    def write(self, text: str, look: Look = PLAIN) -> None:
        if not text:
            return
        held = self._run_look
        if look is not held and _manner(look) != _manner(held):
            self._end_run()
            self._run_look = look
        self._run.append(text)
        if look.effect not in _LEFT_OUT:
            self._count(len(text))

    def write_collapsed(self, text: str, look: Look = PLAIN) -> None:
        """Write markup's character data, in which any run of white space is one space."""
        spaced = text.replace("\n", " ").replace("\r", " ").replace("\t", " ")
        while "  " in spaced:
            spaced = spaced.replace("  ", " ")
        if look.effect in _LEFT_OUT:
            self.write(spaced, look)
            return
        if spaced.startswith(" "):
            self.space()
        self.write(spaced.strip(" "), look)
        if spaced.endswith(" "):
            self.space()

    def embed(self, document: Document, label: str = "") -> None:
        """Add what another reader found, as paragraphs of its own."""
        self.end_paragraph()
        stream = self._current
        self._count(len(document.text))
        if label and not document.parts:
            document = replace(document, parts=(Part((0, len(document.text)), ""),))
        outer, stream.part = stream.part, "" if document.parts else stream.part
        start, end = self._put(document.text)
        stream.part = outer
        done = 0
        for part in (*document.parts, Part((end - start, end - start), "")):
            for low, high, inner in ((done, part.span[0], ""), (*part.span, part.label)):
                name = ", ".join(filter(None, (outer, label, inner)))
                if document.parts and name and document.text[low:high].strip():
                    stream.parts.append(Part((start + low, start + high), name))
            done = part.span[1]
        for is_hint, found in ((False, document.warnings), (True, document.hints)):
            for warning in found:
                said = warning.message
                if label and warning.kind != "ocr":
                    said = f"In {label}: {said}"
                self._keep(moved(replace(warning, message=said), start), is_hint=is_hint)
        self.end_paragraph()

    def embed_aside(self, document: Document, label: str) -> None:
        self.begin_aside("")
        try:
            self.embed(document, label)
        finally:
            self.end_aside()

    def margin(self, document: Document) -> None:
        """A running header or footer. It is read, once, unless it is a mere title."""
        # Its text boxes can stand anywhere on the page.
        has_box = any(not _PAGE_COUNT.fullmatch(document.text, *p.span) for p in document.parts)
        if has_box or _STATEMENT.match(document.text.strip()):
            self._margins.setdefault(document.text, document)

    def note_mark(self) -> None:
        """A footnote's mark stands here. It is left out."""
        self._end_run()
        if self._current.tail[-1:].isdigit() and not self._current.separator:
            self.warn_here(
                "uncertain", "A note's mark follows a number, and may look like a power."
            )
        self._current.mark = not self.at_line_start

    def picture(self, *, is_unread: bool = True) -> None:
        """Something other than text stands in the line here."""
        self._current.picture = not self.at_line_start and is_unread

    @property
    def at_line_start(self) -> bool:
        self._end_run()
        return not self._current.tail or "\n" in self._current.separator

    def warn(self, kind: Kind, message: str, *, changes_reading: bool = True) -> None:
        """About the file as a whole."""
        self._keep(DocumentWarning(kind=kind, message=message, changes_reading=changes_reading))

    def warn_here(self, kind: Kind, message: str, *, changes_reading: bool = True) -> None:
        place = self.place()
        self._note(kind, message, (place, place), changes_reading=changes_reading)

    def place(self) -> int:
        self._end_run()
        return self._current.buffer.tell()

    def formula(self, start: int) -> None:
        self.hint(start, "A formula is typeset, so its characters are not those of its source.")

    def hint(self, start: int, message: str) -> None:
        """Say why what was written since `start` may not match what was sealed."""
        if start < (end := self.place()):
            self._note("retyped", message, (start, end), changes_reading=False, is_hint=True)

    def label(self, number: str) -> None:
        """Put a list item's number before the next text, if any comes."""
        self._end_run()
        self._current.label = number

    def begin_part(self, label: str) -> None:
        self._end_run()
        self._current.part = one_line(label)

    def space(self) -> None:
        self._end_run()
        self._current.separator = self._current.separator or " "

    def end_line(self) -> None:
        self._end_run()
        self._current.separator = _PARAGRAPH_BREAK if "\n" in self._current.separator else "\n"

    def end_paragraph(self) -> None:
        self._end_run()
        self._current.separator = _PARAGRAPH_BREAK

    def begin_aside(self, label: str) -> None:
        self._end_run()
        self._outer_parts.append(self._asides.part)
        self._current = self._asides
        self.begin_part(label)
        self.end_paragraph()

    def end_aside(self) -> None:
        self.end_paragraph()
        self._asides.part = self._outer_parts.pop()
        if not self._outer_parts:
            self._current = self._body

    def document(self) -> Document:
        for margin in self._margins.values():
            self.embed_aside(margin, "header or footer")
        self._margins.clear()
        self._end_run()
        body, asides = self._body, self._asides
        texts = (body.buffer.getvalue(), asides.buffer.getvalue())
        text = _PARAGRAPH_BREAK.join(filter(None, texts))
        offset = len(text) - len(texts[1])
        later = (Part((p.span[0] + offset, p.span[1] + offset), p.label) for p in asides.parts)
        return Document(
            text=text,
            parts=(*body.parts, *later),
            warnings=(*body.warnings, *(moved(warning, offset) for warning in asides.warnings)),
            hints=(*body.hints, *(moved(hint, offset) for hint in asides.hints)),
        )

    def _end_run(self) -> None:
        if not self._run:
            return
        look, stored = self._run_look, whole_characters("".join(self._run))
        self._run.clear()
        if look.effect in _LEFT_OUT:
            self._leave_out(stored, look.effect)
            return
        text = as_drawn(stored, look.font)
        words = text.strip()
        if not words or (look.effect is Effect.NONE and text == stored and not look.uncertainty):
            self._put(text)
            return
        self._put(text[: text.index(words[0])])
        before = "" if self._current.separator else self._current.tail
        shown = (
            f"~~{words}~~" if look.effect is Effect.STRUCK else shifted(words, look.effect, before)
        )
        span = self._put(shown)
        self._put(text[len(text.rstrip()) :])
        if look.effect is Effect.STRUCK:
            self._note("struck", f"A reader sees {quoted(words)} struck through.", span)
        elif look.effect is Effect.COVERED:
            self._note("covered", f"Something is drawn over or behind {quoted(words)}.", span)
        elif shown and shown != words:
            message = (
                f"A reader sees {quoted(words)} {look.effect.name.lower()}, as {quoted(shown)}."
            )
            self._note("retyped", message, span, is_hint=True)
        if text != stored:
            message = f"The font {quoted(look.font)} draws a symbol here: {quoted(words)}."
            self._note("retyped", message, span, is_hint=True)
        if look.uncertainty:
            message = f"A reader may not see {quoted(words)} as it was read: {look.uncertainty}."
            self._note("uncertain", message, span)

    def _leave_out(self, text: str, effect: Effect) -> None:
        takes_room = effect in (Effect.FAINT, Effect.TINY)
        is_guide = effect is Effect.RUBY and _EAST_ASIAN.search(self._current.tail)
        if text.strip(" \t\r\n\xa0\u200b\u200c\u200d\u034f\ufeff\xad") and not is_guide:
            kind, reason = _LEFT_OUT[effect]
            message = f"{quoted(text)} {reason}. It was left out."
            is_apart = effect is Effect.FOLDED and self.at_line_start
            self.warn_here(kind, message, changes_reading=not is_apart)
        if takes_room and not self._current.tail[-1:].isspace():
            self.space()

    def _put(self, text: str) -> Span:
        stream = self._current
        start = stream.buffer.tell()
        if not text:
            return start, start
        if stream.picture and (not text.isspace() or "\n" in stream.separator):
            stream.picture = False
            if "\n" not in stream.separator:
                self.warn_here(
                    "covered", "A picture or box stands between two words, and may show more."
                )
        if stream.mark and text[0].isdigit() and not stream.separator:
            self.warn_here(
                "uncertain", "A note's mark touches a number, and may look like a digit."
            )
        stream.mark = False
        separator = stream.separator if start else ""
        self._count(len(separator) + len(stream.label))
        written = separator + stream.label + text
        stream.buffer.write(written)
        stream.separator = stream.label = ""
        stream.tail = (stream.tail + written[-8:])[-8:]
        end = start + len(written)
        if stream.part:
            last = stream.parts[-1] if stream.parts else None
            goes_on = last and last.label == stream.part and last.span[1] == start
            begin = stream.parts.pop().span[0] if goes_on else start + len(separator)
            stream.parts.append(Part((begin, end), stream.part))
        return end - len(text), end

    def _count(self, characters: int) -> None:
        if self.length + characters > MAX_TEXT_CHARACTERS:
            raise too_long()
        self.length += characters

    def _note(
        self, kind: Kind, said: str, span: Span, changes_reading: bool = True, is_hint: bool = False
    ) -> None:
        if part := self._current.part:
            said = f"{part[0].upper()}{part[1:]}: {said}"
        warning = DocumentWarning(
            kind=kind, message=said, span=span, changes_reading=changes_reading
        )
        self._keep(warning, is_hint=is_hint)

    def _keep(self, warning: DocumentWarning, *, is_hint: bool = False) -> None:
        key = ("hint" if is_hint else warning.kind, warning.changes_reading)
        self._warned[key] += 1
        if self._warned[key] <= (MAX_HINTS if is_hint else MAX_WARNINGS + 1):
            (self._current.hints if is_hint else self._current.warnings).append(warning)


def _manner(look: Look) -> tuple[Effect, str, str]:
    return look.effect, look.uncertainty, as_drawn("a", look.font)
