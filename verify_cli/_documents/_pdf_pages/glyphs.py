"""Takes a page's glyphs from PDFium, in points from the top left of the page held upright."""

import ctypes
import math
import sys
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from .model import Style

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""

_STEPS = 1_000_000
_MAX_SLANT = math.radians(20)
_MAX_FORM_DEPTH = 40
_DARK = 200
# PDFium's code for a hyphen at a line's end.
_HYPHEN = 2


def wide_string(get: Callable[..., int], *arguments: object) -> str:
    """Call one of PDFium's functions that fill a buffer with UTF-16."""
    length = get(*arguments, None, 0)
    buffer = (ctypes.c_ushort * (length // 2 + 1))()
    get(*arguments, buffer, length)
    return bytes(buffer).decode("utf-16-le", "replace").rstrip("\0")


class Frame:
    """The page, turned by `turns` quarters to the right."""

    def __init__(self, page: pdfium.PdfPage, turns: int) -> None:
        self.turns = turns
        self.width, self.height = (
            max(side, 1) for side in page.get_size()[:: -1 if turns % 2 else 1]
        )
        left, bottom, right, top = page.get_bbox()
        x, y = ctypes.c_int(), ctypes.c_int()
        corners = []
        for corner in ((left, bottom), (right, bottom), (left, top)):
            raw.FPDF_PageToDevice(page, 0, 0, _STEPS, _STEPS, turns, *corner, x, y)
            corners.append(complex(x.value * self.width, y.value * self.height) / _STEPS)
        self.across = (corners[1] - corners[0]) / (right - left or 1)
        self.up = (corners[2] - corners[0]) / (top - bottom or 1)
        self._origin: complex = corners[0] - left * self.across - bottom * self.up

    def point(self, x: float, y: float) -> complex:
        return self._origin + x * self.across + y * self.up

    def box(self, left: float, bottom: float, right: float, top: float) -> Box:
        a, b = self.point(left, bottom), self.point(right, top)
        return min(a.real, b.real), min(a.imag, b.imag), max(a.real, b.real), max(a.imag, b.imag)


@dataclass(slots=True, eq=False)
class Source:
    """The text object that drew a glyph."""

    handle: Any
    order: int
    is_artifact: bool = False
    is_invisible: bool = False
    font: str = ""
    size: float = 0
    is_turned: bool = False


@dataclass(slots=True, eq=False)
class Glyph:
    text: str
    x: float
    y: float
    left: float
    right: float
    source: Source
    index: int
    word: int
    """PDFium begins a new word at each space and at each line break."""
    follows_space: bool
    style: Style = ""
    is_link: bool = False
    remark: str = ""


class Drawing:
    """The objects of a page."""

    def __init__(self, page: pdfium.PdfPage) -> None:
        self.sources: dict[bytes, Source] = {}
        self.is_plain = True
        """Whether there is only dark text, so that rendering the page would tell nothing."""
        self.picture_area = 0.0
        self.picture_pixels = 0
        self._replacements: list[tuple[Any, Any]] = []
        self._numbers = [ctypes.c_uint() for _ in range(4)]
        for handle, scale in _objects(
            page, raw.FPDFPage_CountObjects, raw.FPDFPage_GetObject, 1, 0
        ):
            kind = raw.FPDFPageObj_GetType(handle)
            if kind == raw.FPDF_PAGEOBJ_TEXT:
                self._add_text(handle)
                continue
            self.is_plain = False
            if kind == raw.FPDF_PAGEOBJ_IMAGE:
                width, height, *_ = self._numbers
                raw.FPDFImageObj_GetImagePixelSize(handle, width, height)
                self.picture_pixels += width.value * height.value
                self.picture_area += scale * _area_scale(handle)

    def show_text(self, is_shown: bool) -> None:
        for source in self.sources.values():
            raw.FPDFPageObj_SetIsActive(source.handle, is_shown)

    def misstates_text(self, page: pdfium.PdfPage, glyphs: list[Glyph]) -> bool:
        """Whether a replacement text (ActualText) has other letters than its glyphs."""
        if not self._replacements:
            return False
        for handle, mark in self._replacements:
            raw.FPDFPageObjMark_RemoveParam(handle, mark, b"ActualText")
        text = page.get_textpage()
        known = (
            i for i in range(text.count_chars()) if not raw.FPDFText_HasUnicodeMapError(text, i)
        )
        drawn = _letters(_character(raw.FPDFText_GetUnicode(text, index)) for index in known)
        stated = _letters(glyph.text for glyph in glyphs)
        # A ligature's glyph may name no letters of its own.
        return bool(drawn - stated or set(stated - drawn) - set("filjtsh"))

    def _add_text(self, handle: Any) -> None:
        source = self.sources[bytes(handle)] = Source(handle, len(self.sources))
        mode = raw.FPDFTextObj_GetTextRenderMode(handle)
        source.is_invisible = mode == raw.FPDF_TEXTRENDERMODE_INVISIBLE
        name, length = (ctypes.c_ushort * 16)(), ctypes.c_ulong()
        for place in range(raw.FPDFPageObj_CountMarks(handle)):
            mark = raw.FPDFPageObj_GetMark(handle, place)
            raw.FPDFPageObjMark_GetName(mark, name, ctypes.sizeof(name), length)
            source.is_artifact |= bytes(name).startswith("Artifact\0".encode("utf-16-le"))
            self.is_plain &= not bytes(name).startswith("OC\0".encode("utf-16-le"))
            if raw.FPDFPageObjMark_GetParamValueType(mark, b"ActualText"):
                self._replacements.append((handle, mark))
        self.is_plain = (
            self.is_plain
            and mode == raw.FPDF_TEXTRENDERMODE_FILL
            and bool(raw.FPDFPageObj_GetFillColor(handle, *self._numbers))
            and min(number.value for number in self._numbers[:3]) < _DARK
            and not raw.FPDFPageObj_HasTransparency(handle)
            and raw.FPDFClipPath_CountPaths(raw.FPDFPageObj_GetClipPath(handle)) <= 0
        )


def _objects(
    holder: Any, count: Callable[..., int], get: Callable[..., Any], scale: float, depth: int
) -> Iterator[tuple[Any, float]]:
    for place in range(count(holder)):
        handle = get(holder, place)
        yield handle, scale
        if raw.FPDFPageObj_GetType(handle) == raw.FPDF_PAGEOBJ_FORM and depth < _MAX_FORM_DEPTH:
            inner = (raw.FPDFFormObj_CountObjects, raw.FPDFFormObj_GetObject)
            yield from _objects(handle, *inner, scale * _area_scale(handle), depth + 1)


def _area_scale(handle: Any) -> float:
    matrix = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(handle, matrix)
    return float(abs(matrix.a * matrix.d - matrix.b * matrix.c))


def _character(code: int) -> str:
    return "-" if code == _HYPHEN else chr(code) if code <= sys.maxunicode else "\ufffd"


def _letters(characters: Iterator[str]) -> Counter[str]:
    text = unicodedata.normalize("NFKD", "".join(characters)).casefold()
    return Counter(character for character in text if character.isascii() and character.isalnum())


def read_glyphs(
    page: pdfium.PdfPage, text_page: pdfium.PdfTextPage, drawing: Drawing
) -> tuple[list[Glyph], Frame]:
    text = text_page.raw
    frame = _upright_frame(page, text_page)
    x, y, rectangle = ctypes.c_double(), ctypes.c_double(), raw.FS_RECTF()
    glyphs: list[Glyph] = []
    word, follows_space = 0, False
    for index in range(text_page.count_chars()):
        code = raw.FPDFText_GetUnicode(text, index)
        if code in (0x20, 0x0D, 0x0A):
            word, follows_space = word + 1, follows_space or code == 0x20
            continue
        if 0xDC00 <= code < 0xE000 and glyphs:
            glyphs[-1].text += chr(code)
            continue
        handle = raw.FPDFText_GetTextObject(text, index)
        source = drawing.sources.get(bytes(handle)) or Source(handle, 0)
        if not source.size:
            _measure(source, text, index, frame)
        raw.FPDFText_GetCharOrigin(text, index, x, y)
        raw.FPDFText_GetLooseCharBox(text, index, rectangle)
        origin = frame.point(x.value, y.value)
        left, _, right, _ = frame.box(
            rectangle.left, rectangle.bottom, rectangle.right, rectangle.top
        )
        place = (origin.real, origin.imag, left, right)
        if math.isfinite(sum(place)):
            glyphs.append(Glyph(_character(code), *place, source, index, word, follows_space))
        follows_space = False
    _correct_sizes(glyphs)
    return glyphs, frame


def _direction(text: Any, index: int, frame: Frame) -> tuple[complex, complex]:
    """Where a step along the baseline, and one up the letter, lead."""
    m = raw.FS_MATRIX()
    raw.FPDFText_GetMatrix(text, index, m)
    size = raw.FPDFText_GetFontSize(text, index)
    return (m.a * frame.across + m.b * frame.up) * size, (
        m.c * frame.across + m.d * frame.up
    ) * size


def _upright_frame(page: pdfium.PdfPage, text_page: pdfium.PdfTextPage) -> Frame:
    frame = Frame(page, 0)
    count = text_page.count_chars()
    sample = (
        i for i in range(0, count, count // 50 + 1) if raw.FPDFText_GetUnicode(text_page, i) > 32
    )
    turns = Counter[int]()
    for index in sample:
        along, _ = _direction(text_page, index, frame)
        if math.isfinite(angle := math.atan2(along.imag, along.real)):
            turns[round(-angle / (math.pi / 2)) % 4] += 1
    return Frame(page, turns.most_common(1)[0][0]) if turns else frame


def _measure(source: Source, text: Any, index: int, frame: Frame) -> None:
    along, up = _direction(text, index, frame)
    source.size = abs(up) if 0 < abs(up) < math.inf else 0.001
    source.is_turned = abs(math.atan2(along.imag, along.real)) > _MAX_SLANT
    name = ctypes.create_string_buffer(128)
    raw.FPDFText_GetFontInfo(text, index, name, len(name), None)
    source.font = name.value.decode("latin-1").rpartition("+")[2]


def _correct_sizes(glyphs: list[Glyph]) -> None:
    """A Type 3 font has a scale of its own, so its stated size means nothing."""
    widths: defaultdict[tuple[str, float], list[Glyph]] = defaultdict(list)
    for glyph in glyphs:
        if not glyph.source.font or glyph.source.size < 2:
            widths[glyph.source.font, glyph.source.size].append(glyph)
    for (_, size), alike in widths.items():
        mean = sum(glyph.right - glyph.left for glyph in alike) / len(alike)
        if mean > 2 * size:
            for glyph in alike:
                glyph.source.size = 2 * mean
