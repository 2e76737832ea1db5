"""Recognises HTML without the libraries that reading it needs."""

import re

BLOCKS = {
    *("address", "article", "aside", "blockquote", "body", "button", "caption", "center", "dd"),
    *("details", "div", "dl", "dt", "fieldset", "figcaption", "figure", "footer", "form", "h1"),
    *("h2", "h3", "h4", "h5", "h6", "header", "hr", "legend", "li", "main", "nav", "ol", "p"),
    *("pre", "section", "summary", "table", "td", "textarea", "th", "tr", "ul"),
}

_PROLOGUE = r"\s*+(?:(?><\?xml.*?>|<!--.*?-->)\s*+)*+"
_PAGE_START = re.compile(rf"{_PROLOGUE}<(?:!doctype\s+html|html|head|body|meta)[\s>]", re.I | re.S)
_FRAGMENT_START = re.compile(rf"{_PROLOGUE}<(?:{'|'.join(BLOCKS)}|span|b)[\s>]", re.I | re.S)
_DECLARATION = re.compile(rb"<(?:meta|\?xml)[^<>]*?(?:charset|encoding)=[\"']?([\w-]+)", re.I)
_HEAD_LENGTH = 8192


def is_html_page(text: str) -> bool:
    return _PAGE_START.match(text, 0, _HEAD_LENGTH) is not None


def is_html_fragment(text: str) -> bool:
    return bool(_FRAGMENT_START.match(text, 0, _HEAD_LENGTH)) and text.rstrip().endswith(">")


def declared_encoding(data: bytes) -> str | None:
    declaration = _DECLARATION.search(data, 0, _HEAD_LENGTH)
    return declaration[1].decode() if declaration else None
