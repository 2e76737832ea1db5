"""Reads one page."""

from itertools import groupby
from statistics import median
from typing import TYPE_CHECKING

import pypdfium2 as pdfium

from .annotations import Annotations
from .glyphs import Drawing, Frame, Glyph, read_glyphs
from .model import Page
from .ocr import OcrError, recognise
from .rows import set_lines

if TYPE_CHECKING:
    from .sight import Sight

# More would not fit the limit on memory.
_MAX_PICTURE_PIXELS = 80_000_000
_MIN_POINTS = 4
_STAMP_GLYPHS = 10


class PageReader:
    def __init__(self, document: pdfium.PdfDocument, number: int) -> None:
        self._page = document[number]
        self.annotations = Annotations(document, self._page)
        if self.annotations.flatten(self._page):
            self._page.close()
            self._page = document[number]
        self._text = self._page.get_textpage()

    @property
    def characters(self) -> int:
        return int(self._text.count_chars())

    def close(self) -> None:
        self._page.close()

    def read(self, *, may_render: bool, ocr: bool) -> Page:
        drawing = Drawing(self._page)
        glyphs, frame = read_glyphs(self._page, self._text, drawing)
        page = Page([])
        _mark_out_of_sight(glyphs, frame)
        sight = None
        if not drawing.is_plain and may_render and drawing.picture_pixels <= _MAX_PICTURE_PIXELS:
            from .sight import Sight  # NumPy is slow to import

            sight = Sight(self._page, frame, drawing)
            sight.judge(glyphs, self._text)
        elif not drawing.is_plain and glyphs:
            page.doubts.append("its appearance was not checked, since that would pass a limit")
        if drawing.misstates_text(self._page, glyphs):
            page.doubts.append("it gives other letters for copying than those that it draws")
        if not drawing.is_plain:
            glyphs = self._read_pictures(
                page, glyphs, frame, drawing, sight, ocr and sight is not None
            )
        self.annotations.mark(glyphs, frame)

        upright = [glyph for glyph in glyphs if not glyph.source.is_turned]
        page.lines[:0] = set_lines(
            upright, frame.height, sight.has_writing_between if sight else None
        )
        turned = (glyph for glyph in glyphs if glyph.source.is_turned and not glyph.style)
        words = ("".join(g.text for g in word) for _, word in groupby(turned, lambda g: g.word))
        page.asides.append(("turned text", " ".join(words)))
        if any(glyph.source.is_turned and glyph.style for glyph in glyphs):
            page.doubts.append("it has hidden text that runs in another direction")
        page.asides += self.annotations.texts("".join(line.text for line in page.lines))
        return page

    def _read_pictures(
        self,
        page: Page,
        glyphs: list[Glyph],
        frame: Frame,
        drawing: Drawing,
        sight: "Sight | None",
        ocr: bool,
    ) -> list[Glyph]:
        """Return the glyphs that are still to be read."""
        unseen = {glyph for glyph in glyphs if glyph.style == "hidden" or glyph.source.is_invisible}
        seen = len(glyphs) - len(unseen)
        share = drawing.picture_area / frame.width / frame.height
        is_scan = (
            (share > 0.15 and seen < 150)
            or (share > 0.5 and seen < 500)
            or (share > 0 and not seen)
        )
        if not is_scan and not (sight and sight.shows_print()):
            return glyphs
        page.picture = "unread"
        if ocr:
            from .sight import picture_for_ocr

            try:
                found = recognise(picture_for_ocr(self._page, frame, drawing))
                page.lines, page.picture = [line for lines in found for line in lines], "recognised"
            except OcrError as error:
                page.ocr_fault = str(error)
        # A scanner's own recognition lies, unseen, on or under the picture.
        if len(unseen) <= max(seen / 4, _STAMP_GLYPHS):
            return glyphs
        if page.lines:
            return [glyph for glyph in glyphs if glyph not in unseen]
        page.picture = ""
        page.doubts.append(
            "it is a picture, and its text comes from an unseen layer that may say something else "
            "(--ocr reads the picture itself)"
        )
        for glyph in glyphs:
            glyph.style = ""
        return glyphs


def _mark_out_of_sight(glyphs: list[Glyph], frame: Frame) -> None:
    # Several pages may be printed on one sheet.
    least = max(1.5, min(_MIN_POINTS, 0.45 * median([g.source.size for g in glyphs] or [0])))
    for glyph in glyphs:
        size = glyph.source.size
        is_on_page = (
            glyph.right > 0 and glyph.left < frame.width and 0 < glyph.y < frame.height + size / 2
        )
        is_squeezed = (
            glyph.right - glyph.left < size / 25 and glyph.text.isascii() and glyph.text.isalnum()
        )
        if not is_on_page:
            glyph.style = "hidden"
        elif size < least or is_squeezed:
            glyph.style = "tiny"
