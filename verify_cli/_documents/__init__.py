"""Extracts the text from a document, in whatever form it was saved.

Heavy readers are imported when their format turns up, so that plain text starts at once.
"""

import hashlib
import re
from pathlib import PurePath

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._document import Document, Part
from verify_cli._documents._encodings import decode, is_wide
from verify_cli._documents._errors import damaged, too_long, unsupported
from verify_cli._documents._html import (
    declared_encoding,
    is_html_fragment,
    is_html_page,
    read_html,
)
from verify_cli._documents._mail import is_mail, read_mail
from verify_cli._documents._responses import read_responses
from verify_cli._documents._rtf import is_rtf, read_rtf
from verify_cli._documents._unreadable import UNPACK, refuse_if_unreadable

__all__ = ["MAX_FILE_BYTES", "Document", "Part", "read_document"]

MAX_FILE_BYTES = 64 << 20

_TEXT_SUFFIXES = {".txt", ".text", ".md", ".markdown"}
_HTML_SUFFIXES = {".html", ".htm", ".xhtml"}
_RESPONSE_SUFFIXES = {".json", ".jsonl", ".ndjson", ".sse"}
_BINARY_SUFFIXES = {".pdf", ".docx", ".odt"}
_OFFICE_XML = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:<\?[^>]{1,200}>\s*){1,3}<(office:document|w:wordDocument|pkg:package)\s"
)


def read_document(
    data: bytes, name: str, *, encoding: str | None = None, ocr: bool = False
) -> Document:
    """Return the text of a document, or raise `InputError` with the cause and the cure.

    The content decides the format; `name` only settles doubt. `encoding` overrides detection.
    """
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB: "
            "split it, or save it without its pictures"
        )
    if not data:
        raise InputError("the file is empty: check that it was saved or copied completely")
    text = _extract(data, PurePath(name).suffix.lower(), encoding)
    if len(text) > MAX_TEXT_CHARACTERS:
        raise too_long()
    if not text.strip():
        raise InputError(
            "the document is empty of text: check that it is the right file; "
            "pictures of text need text recognition (OCR) first"
        )
    # RTF, JSON, PDF and UTF-7 spell a rare character as two halves, of which one may be missing.
    text = text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
    return Document(text=text, sha256=hashlib.sha256(data).hexdigest())


def _extract(data: bytes, suffix: str, encoding: str | None) -> str:
    refuse_if_unreadable(data)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_archive(data)
    if _is_pdf(data):
        from verify_cli._documents._pdf import read_pdf

        return read_pdf(data)
    if is_rtf(data):
        return read_rtf(data)
    if root := _OFFICE_XML.match(data):
        return _read_office_xml(data, root[1])
    if is_mail(data, named_so=suffix == ".eml"):
        return read_mail(data, encoding)
    try:
        text = decode(data, encoding=encoding, declared=_declared_by_markup(data, suffix))
    except InputError:
        if suffix in _BINARY_SUFFIXES:
            raise damaged(f"{suffix[1:].upper()} file", "it does not begin like one") from None
        raise
    return _read_decoded(text, suffix, was_wide=is_wide(data))


def _read_decoded(text: str, suffix: str, *, was_wide: bool) -> str:
    # Windows PowerShell saves whatever is redirected to a file as UTF-16.
    if was_wide:
        narrow = text.encode(errors="replace")
        if is_rtf(narrow):
            return read_rtf(narrow)
        if is_mail(narrow, named_so=suffix == ".eml"):
            return read_mail(narrow)
    generated = read_responses(text, named_so=suffix in _RESPONSE_SUFFIXES)
    if generated is not None:
        return generated
    if is_html_page(text) or suffix in _HTML_SUFFIXES:
        return read_html(text)
    # Markdown may begin and end with HTML of its own.
    return read_html(text) if suffix not in _TEXT_SUFFIXES and is_html_fragment(text) else text


def _declared_by_markup(data: bytes, suffix: str) -> str | None:
    is_markup = suffix in _HTML_SUFFIXES or data[:100].lstrip().startswith(b"<")
    return declared_encoding(data) if is_markup else None


def _is_pdf(data: bytes) -> bool:
    # Viewers allow junk before the signature, but prose may mention the signature too.
    start = data.find(b"%PDF-", 0, 1024)
    return start == 0 or (start > 0 and b"endobj" in data and b"%%EOF" in data[-32:])


def _read_archive(data: bytes) -> str:
    from verify_cli._documents._archive import Archive
    from verify_cli._documents._docx import read_docx
    from verify_cli._documents._odt import read_odt

    archive = Archive(data)
    if "_rels/.rels" in archive or "word/document.xml" in archive:
        return read_docx(archive)
    if "content.xml" in archive or "encrypted-package" in archive:
        return read_odt(archive)
    if "META-INF/container.xml" in archive:
        raise unsupported("an EPUB book")
    if "Index/Document.iwa" in archive:
        raise unsupported("an Apple iWork document")
    raise unsupported("a ZIP archive", UNPACK)


def _read_office_xml(data: bytes, root: bytes) -> str:
    from verify_cli._documents._docx import read_word_xml
    from verify_cli._documents._odt import read_odt_xml
    from verify_cli._documents._xml import in_chunks

    return read_odt_xml(in_chunks(data)) if root == b"office:document" else read_word_xml(data)
