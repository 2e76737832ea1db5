"""Tells a file's format, and hands it to the reader for that."""

import re
from pathlib import PurePath

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._document import Document
from verify_cli._documents._encodings import decode, is_wide, whole_characters
from verify_cli._documents._errors import damaged, too_long
from verify_cli._documents._json import read_responses
from verify_cli._documents._mail import is_mail, read_mail
from verify_cli._documents._markdown import with_markdown_warnings
from verify_cli._documents._markup import declared_encoding, is_html_fragment, is_html_page
from verify_cli._documents._pictures import is_picture
from verify_cli._documents._reading import Reading
from verify_cli._documents._rtf import is_rtf, read_rtf
from verify_cli._documents._terminal import read_terminal_output
from verify_cli._documents._unreadable import refuse_if_unreadable

_MARKDOWN_SUFFIXES = {".md", ".markdown"}
_TEXT_SUFFIXES = {".txt", ".text", *_MARKDOWN_SUFFIXES}
_HTML_SUFFIXES = {".html", ".htm", ".xhtml"}
_MAIL_SUFFIXES = {".eml", ".mbox", ".mbx"}
_RESPONSE_SUFFIXES = {".json", ".jsonl", ".ndjson", ".sse", ".ipynb"}
_BINARY_SUFFIXES = {".pdf", ".docx", ".odt"}
_OFFICE_XML = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:<\?[^>]{1,200}>\s*){1,3}<(office:document|w:wordDocument|pkg:package)\s"
)


def extract(data: bytes, name: str, reading: Reading) -> Document:
    if not data:
        raise InputError("the file is empty: check that it was saved or copied completely")
    suffix = PurePath(name).suffix.lower()
    refuse_if_unreadable(data)
    if is_picture(data):
        from verify_cli._documents._pdf import read_picture

        return read_picture(data, reading)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from verify_cli._documents._office import read_archive

        return read_archive(data, reading)
    if _is_pdf(data):
        from verify_cli._documents._pdf import read_pdf

        return read_pdf(data, reading)
    if is_rtf(data):
        return read_rtf(data, reading)
    if root := _OFFICE_XML.match(data):
        from verify_cli._documents._office import read_office_xml

        return read_office_xml(data, root[1], reading)
    if is_mail(data, named_so=suffix in _MAIL_SUFFIXES):
        return read_mail(data, reading, reading.encoding)
    try:
        text = decode(data, encoding=reading.encoding, declared=_declared_by_markup(data, suffix))
    except InputError:
        if suffix in _BINARY_SUFFIXES:
            raise damaged(f"{suffix[1:].upper()} file", "it does not begin like one") from None
        raise
    return _read_decoded(text, suffix, reading, was_wide=is_wide(data))


def _read_decoded(text: str, suffix: str, reading: Reading, *, was_wide: bool) -> Document:
    # Windows PowerShell saves whatever is redirected to a file as UTF-16.
    if was_wide:
        narrow = text.encode(errors="replace")
        if is_rtf(narrow):
            return read_rtf(narrow, reading)
        if is_mail(narrow, named_so=suffix in _MAIL_SUFFIXES):
            return read_mail(narrow, reading, None)
    generated = read_responses(text, reading, named_so=suffix in _RESPONSE_SUFFIXES)
    if generated is not None:
        return generated
    # Markdown may begin and end with HTML of its own.
    is_fragment = suffix not in _TEXT_SUFFIXES and is_html_fragment(text)
    if is_html_page(text) or suffix in _HTML_SUFFIXES or is_fragment:
        from verify_cli._documents._html import read_html

        return read_html(text, reading)
    document = read_plain(text)
    return with_markdown_warnings(document) if suffix in _MARKDOWN_SUFFIXES else document


def read_plain(text: str) -> Document:
    if len(text) > MAX_TEXT_CHARACTERS:
        raise too_long()
    text = whole_characters(text)
    return read_terminal_output(text) if "\x1b" in text else Document(text=text)


def _declared_by_markup(data: bytes, suffix: str) -> str | None:
    is_markup = suffix in _HTML_SUFFIXES or data[:100].lstrip().startswith(b"<")
    return declared_encoding(data) if is_markup else None


def _is_pdf(data: bytes) -> bool:
    # Viewers allow junk before the signature, but prose may mention the signature too.
    start = data.find(b"%PDF-", 0, 1024)
    return start == 0 or (start > 0 and b"endobj" in data and b"%%EOF" in data[-32:])
