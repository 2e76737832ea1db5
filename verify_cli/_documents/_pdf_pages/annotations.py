"""Annotations and form fields. What they show becomes part of the page, and is read in place."""

import ctypes
from dataclasses import dataclass
from typing import Any

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from .glyphs import Frame, Glyph, wide_string

_MARKUP = {raw.FPDF_ANNOT_HIGHLIGHT, raw.FPDF_ANNOT_UNDERLINE, raw.FPDF_ANNOT_SQUIGGLY}
_MAX_LINKS = 500


@dataclass
class _Annotation:
    kind: int
    rectangle: tuple[float, float, float, float]
    text: str
    is_drawn: bool


class Annotations:
    def __init__(self, document: pdfium.PdfDocument, page: pdfium.PdfPage) -> None:
        self.files: list[tuple[str, bytes]] = []
        self._all: list[_Annotation] = []
        self._links: list[tuple[float, float, float, float]] = []
        if raw.FPDFPage_GetAnnotCount(page) > 0:
            # This makes PDFium draw up the appearances that the file leaves out.
            dot = pdfium.PdfBitmap.new_native(1, 1, raw.FPDFBitmap_BGR)
            raw.FPDF_RenderPageBitmap(dot, page, 0, 0, 1, 1, 0, raw.FPDF_ANNOT)
        for place in range(raw.FPDFPage_GetAnnotCount(page)):
            handle = raw.FPDFPage_GetAnnot(page, place)
            self._add(handle, document)
            raw.FPDFPage_CloseAnnot(handle)

    def flatten(self, page: pdfium.PdfPage) -> bool:
        """Whether the page changed, and so must be loaded again."""
        if not any(annotation.is_drawn for annotation in self._all):
            return False
        # Flattening overlooks boxes that a page inherits.
        box = page.get_bbox()
        page.set_mediabox(*box)
        page.set_cropbox(*box)
        return bool(raw.FPDFPage_Flatten(page, raw.FLAT_NORMALDISPLAY) == raw.FLATTEN_SUCCESS)

    def mark(self, glyphs: list[Glyph], frame: Frame) -> None:
        """Mark links, and text that an annotation hides or, having no set appearance, may hide."""
        numerals = [glyph for glyph in glyphs if glyph.text in "0123456789ivxl"]
        for rectangle in self._links[:_MAX_LINKS]:
            for glyph in _under(numerals, frame, rectangle, 0):
                glyph.is_link = True
        for annotation in self._all:
            is_caret = annotation.kind == raw.FPDF_ANNOT_CARET
            is_empty_field = annotation.kind == raw.FPDF_ANNOT_WIDGET and not annotation.text
            if is_empty_field or annotation.kind in _MARKUP:
                continue
            under = _under(glyphs, frame, annotation.rectangle, 6 * is_caret)
            if annotation.is_drawn and not is_caret:
                under = [glyph for glyph in under if glyph.style == "hidden" and annotation.text]
            if under := [glyph for glyph in under if glyph.text != "_"]:
                said = f" It says “{annotation.text[:80]}”." if annotation.text else ""
                under[0].remark = f"An annotation lies over the text.{said}"

    def texts(self, shown: str) -> list[tuple[str, str]]:
        """The texts that are not already among those `shown` on the page."""
        shown = "".join(shown.split())
        return [
            (
                "form field" if annotation.kind == raw.FPDF_ANNOT_WIDGET else "comment",
                annotation.text,
            )
            for annotation in self._all
            if annotation.text
            and not (annotation.is_drawn and "".join(annotation.text.split()) in shown)
        ]

    def _add(self, handle: Any, document: pdfium.PdfDocument) -> None:
        kind, sides = raw.FPDFAnnot_GetSubtype(handle), raw.FS_RECTF()
        raw.FPDFAnnot_GetRect(handle, sides)
        rectangle = (sides.left, sides.bottom, sides.right, sides.top)
        is_drawn = raw.FPDFAnnot_GetAP(handle, raw.FPDF_ANNOT_APPEARANCEMODE_NORMAL, None, 0) > 2
        if kind == raw.FPDF_ANNOT_LINK and not is_drawn:
            if raw.FPDFLink_GetDest(document, raw.FPDFAnnot_GetLink(handle)):
                self._links.append(rectangle)
            return
        if kind == raw.FPDF_ANNOT_FILEATTACHMENT:
            self.files.append(attached_file(raw.FPDFAnnot_GetFileAttachment(handle)))
        if kind == raw.FPDF_ANNOT_POPUP:
            return
        text = wide_string(raw.FPDFAnnot_GetStringValue, handle, b"Contents")
        if kind == raw.FPDF_ANNOT_WIDGET:
            text = _field_value(handle, document)
        if raw.FPDFAnnot_GetFlags(handle) & raw.FPDF_ANNOT_FLAG_HIDDEN:
            rectangle, is_drawn = (0, 0, 0, 0), False
        self._all.append(_Annotation(kind, rectangle, text.strip(), is_drawn))


def attached_file(handle: Any) -> tuple[str, bytes]:
    length = ctypes.c_ulong()
    raw.FPDFAttachment_GetFile(handle, None, 0, length)
    content = ctypes.create_string_buffer(length.value)
    raw.FPDFAttachment_GetFile(handle, content, length.value, length)
    return wide_string(raw.FPDFAttachment_GetName, handle), content.raw


def _field_value(handle: Any, document: pdfium.PdfDocument) -> str:
    if raw.FPDFAnnot_HasKey(handle, b"AS"):
        return ""  # A check box or a radio button.
    value = wide_string(raw.FPDFAnnot_GetStringValue, handle, b"V")
    if not value and document.formenv:
        # The value may belong to a parent field.
        return wide_string(raw.FPDFAnnot_GetFormFieldValue, document.formenv, handle)
    return value


def _under(
    glyphs: list[Glyph], frame: Frame, rectangle: tuple[float, float, float, float], reach: float
) -> list[Glyph]:
    left, top, right, bottom = frame.box(*rectangle)
    return [
        glyph
        for glyph in glyphs
        if left - reach < (glyph.left + glyph.right) / 2 < right + reach
        and top - reach < glyph.y - 0.1 * glyph.source.size
        and glyph.y - 0.5 * glyph.source.size < bottom + reach
    ]
