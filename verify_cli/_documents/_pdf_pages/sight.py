"""Looks at a page: renders it with its text and without, and compares the two at each glyph.

That finds white, clear, clipped and covered text, and lines through it, however they were made.
"""

import ctypes
import math

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from numpy.typing import NDArray

from .glyphs import Box, Drawing, Frame, Glyph

_SCALE = 2.0
_MAX_PIXELS = 6_000_000
_OCR_SCALE = 300 / 72
_MAX_OCR_PIXELS = 20_000_000
# Differences between pixels, out of 255.
_VISIBLE = 24
_INK = 90
_STROKE = 40
# A line of print goes from paper to ink and back about three times a letter.
_MIN_LINE_EDGES = 40
_MIN_PRINT_EDGES = 100

Pixels = NDArray[np.uint8]


def _render(page: pdfium.PdfPage, frame: Frame, scale: float, *, grey: bool = False) -> Pixels:
    bitmap = page.render(scale, 90 * frame.turns, grayscale=grey, may_draw_forms=False)
    pixels: Pixels = bitmap.to_numpy()
    return pixels.reshape(*pixels.shape[:2], -1)[..., :3].copy()


def _fitting(frame: Frame, scale: float, max_pixels: int) -> float:
    return min(scale, math.sqrt(max_pixels / frame.width / frame.height))


def picture_for_ocr(page: pdfium.PdfPage, frame: Frame, drawing: Drawing) -> bytes:
    """The page without its text layer, as a PGM file."""
    drawing.show_text(False)
    pixels = _render(page, frame, _fitting(frame, _OCR_SCALE, _MAX_OCR_PIXELS), grey=True)
    drawing.show_text(True)
    return b"P5 %d %d 255\n" % (pixels.shape[1], pixels.shape[0]) + pixels.tobytes()


class Sight:
    def __init__(self, page: pdfium.PdfPage, frame: Frame, drawing: Drawing) -> None:
        self._frame = frame
        self._scale = _fitting(frame, _SCALE, _MAX_PIXELS)
        drawing.show_text(False)
        bare = _render(page, frame, self._scale)
        drawing.show_text(True)
        has_text = not all(source.is_invisible for source in drawing.sources.values())
        whole = _render(page, frame, self._scale) if has_text else bare
        self._text: Pixels = np.maximum(whole, bare) - np.minimum(whole, bare)
        # The darkest channel, so that a yellow line counts as one.
        self._bare: Pixels = np.minimum(np.minimum(bare[..., 0], bare[..., 1]), bare[..., 2])

    def judge(self, glyphs: list[Glyph], text_page: pdfium.PdfTextPage) -> None:
        left, right, bottom, top = (ctypes.c_double() for _ in range(4))
        for glyph in glyphs:
            raw.FPDFText_GetCharBox(text_page.raw, glyph.index, left, right, bottom, top)
            box = self._frame.box(left.value, bottom.value, right.value, top.value)
            if glyph.style or not glyph.text.isprintable() or not math.isfinite(sum(box)):
                continue
            # The edges may hold ink of the neighbours.
            inset = (box[2] - box[0]) / 5 if box[2] - box[0] > 2.5 and glyph.text.isalnum() else 0
            ink = self._cut(self._text, (box[0] + inset, box[1], box[2] - inset, box[3]))
            if ink.max(initial=0) < _VISIBLE:
                if glyph.text.isascii() or glyph.text.isalnum() or box[2] > box[0]:
                    glyph.style = "hidden"
            elif not glyph.source.is_turned and glyph.text.isalnum():
                self._judge_marks(glyph, box[0] + inset, box[2] - inset)

    def has_writing_between(self, before: Glyph, after: Glyph) -> bool:
        """Whether a gap in a line is filled by a picture or by outlines."""
        size = before.source.size
        zone = (before.right + 0.5, before.y - 0.45 * size, after.left - 0.5, before.y - 0.1 * size)
        behind = self._cut(self._bare, zone).astype(np.int16)
        if not behind.size:
            return False
        ink = abs(behind - behind[:, :1]) > _INK
        edges = (ink[:, 1:] != ink[:, :-1]).sum(axis=1).max()
        return bool(edges >= 4 and ink.any(axis=0).mean() > 0.35)

    def shows_print(self) -> bool:
        """Whether pictures or outlines form lines like those of print."""
        bare = self._bare
        edges = (abs(bare[:, 2:].astype(np.int16) - bare[:, :-2]) > _INK).view(np.int8)
        counts = (edges[:, 1:] > edges[:, :-1]).sum(axis=1)
        is_busy = np.concatenate(([False], counts >= _MIN_LINE_EDGES, [False]))
        bands = np.flatnonzero(is_busy[1:] != is_busy[:-1]).reshape(-1, 2)
        lines = (counts[a:b].max() for a, b in bands if 2.5 <= (b - a) / self._scale <= 30)
        return bool(sum(lines) >= _MIN_PRINT_EDGES)

    def _judge_marks(self, glyph: Glyph, left: float, right: float) -> None:
        size = glyph.source.size
        behind = self._cut(self._bare, (left, glyph.y - 0.55 * size, right, glyph.y - 0.12 * size))
        if not behind.size or (contrast := int(behind.max()) - int(behind.min())) < _STROKE:
            return
        rows = behind.astype(np.int16)
        is_level = (rows.max(axis=1) - rows.min(axis=1)).max() < contrast / 2
        ends_alike = abs(rows[0].mean() - rows[-1].mean()) < contrast / 2
        if is_level and ends_alike:
            glyph.style = "struck"
        elif contrast > _INK:
            glyph.style = "covered"

    def _cut(self, pixels: Pixels, box: Box) -> Pixels:
        left, top, right, bottom = (max(0.0, side * self._scale) for side in box)
        return pixels[int(top) : math.ceil(bottom), int(left) : math.ceil(right)]
