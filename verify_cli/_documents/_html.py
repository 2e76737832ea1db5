"""Reads the text that a browser would show, without style sheets or scripts."""

import re
from collections import Counter

from verify_cli._documents._html_tokens import EndTag, StartTag, html_tokens
from verify_cli._documents._output import Output, list_number

_INVISIBLE = {
    *("script", "style", "template", "title", "noscript", "noframes", "iframe", "xml"),
    *("desc", "metadata", "annotation", "datalist", "select", "rt", "rp"),
}
_BLOCKS = {
    *("address", "article", "aside", "blockquote", "body", "button", "caption", "center", "dd"),
    *("details", "div", "dl", "dt", "fieldset", "figcaption", "figure", "footer", "form", "h1"),
    *("h2", "h3", "h4", "h5", "h6", "header", "hr", "legend", "li", "main", "nav", "ol", "p"),
    *("pre", "section", "summary", "table", "td", "textarea", "th", "tr", "ul"),
}
_VOID = {
    *("area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "param"),
    *("source", "track", "wbr"),
}
# End tags that HTML lets authors leave out, each with the start tags that imply it.
_ENDED_BY = {
    "p": _BLOCKS - {"button", "textarea"},
    "li": {"li"},
    "dd": {"dd", "dt"},
    "dt": {"dd", "dt"},
    "td": {"td", "th", "tr"},
    "th": {"td", "th", "tr"},
    "tr": {"tr"},
}
_HIDING_STYLE = re.compile(r"(?<![\w-])(?:display\s*:\s*none|visibility\s*:\s*hidden)", re.I)
_PREFORMATTING_STYLE = re.compile(r"white-space\s*:\s*(?:pre|break-spaces)", re.I)

_PROLOGUE = r"\s*+(?:(?><\?xml.*?>|<!--.*?-->)\s*+)*+"
_PAGE_START = re.compile(rf"{_PROLOGUE}<(?:!doctype\s+html|html|head|body|meta)[\s>]", re.I | re.S)
_FRAGMENT_START = re.compile(rf"{_PROLOGUE}<(?:{'|'.join(_BLOCKS)}|span|b)[\s>]", re.I | re.S)
_DECLARATION = re.compile(rb"<(?:meta|\?xml)[^<>]*?(?:charset|encoding)=[\"']?([\w-]+)", re.I)
_HEAD_LENGTH = 8192


def is_html_page(text: str) -> bool:
    return _PAGE_START.match(text, 0, _HEAD_LENGTH) is not None


def is_html_fragment(text: str) -> bool:
    return bool(_FRAGMENT_START.match(text, 0, _HEAD_LENGTH)) and text.rstrip().endswith(">")


def declared_encoding(data: bytes) -> str | None:
    declaration = _DECLARATION.search(data, 0, _HEAD_LENGTH)
    return declaration[1].decode() if declaration else None


def read_html(markup: str) -> str:
    reader = _VisibleText()
    for token in html_tokens(markup):
        if isinstance(token, StartTag):
            reader.start(token.name, token.attributes)
        elif isinstance(token, EndTag):
            reader.end(token.name)
        else:
            reader.characters(token)
    return reader.output.text()


def _is_invisible(tag: str, attributes: dict[str, str]) -> bool:
    # LibreOffice saves a document's running header and footer this way.
    is_page_furniture = tag == "div" and attributes.get("title") in ("header", "footer")
    return tag in _INVISIBLE or "hidden" in attributes or is_page_furniture


class _VisibleText:
    def __init__(self) -> None:
        self.output = Output()
        self._open: list[str] = []
        self._open_counts = Counter[str]()
        # The depth of the outermost element that hides, or that keeps white space; 0 for none.
        self._hidden_depth = 0
        self._preformatted_depth = 0
        # The next number of each open list; None for one that shows no numbers.
        self._lists: list[int | None] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        while self._open and tag in _ENDED_BY.get(self._open[-1], ()):
            self._close_innermost()
        if tag not in _VOID:
            self._open.append(tag)
            self._open_counts[tag] += 1
            style = attributes.get("style", "")
            if _is_invisible(tag, attributes) or _HIDING_STYLE.search(style):
                self._hidden_depth = self._hidden_depth or len(self._open)
            if tag in ("pre", "textarea") or _PREFORMATTING_STYLE.search(style):
                self._preformatted_depth = self._preformatted_depth or len(self._open)
            self._count_item(tag, attributes)
        if self._hidden_depth:
            return
        if tag == "br":
            self.output.end_line()
        elif tag in _BLOCKS:
            self.output.end_paragraph()

    def end(self, tag: str) -> None:
        if self._open_counts[tag]:
            while self._close_innermost() != tag:
                continue

    def characters(self, data: str) -> None:
        if self._hidden_depth:
            return
        if self._preformatted_depth:
            self.output.write(data)
        else:
            self.output.write_collapsed(data)

    def _count_item(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("ol", "ul"):
            is_numbered = tag == "ol" and attributes.get("type", "1") == "1"
            self._lists.append(list_number(attributes.get("start"), 1) if is_numbered else None)
        elif tag == "li" and self._lists and self._lists[-1] is not None and not self._hidden_depth:
            number = list_number(attributes.get("value"), self._lists[-1])
            self.output.label(f"{number}. ")
            self._lists[-1] = number + 1

    def _close_innermost(self) -> str:
        tag = self._open.pop()
        if tag in ("ol", "ul"):
            self._lists.pop()
        elif tag == "li":
            self.output.label("")
        self._open_counts[tag] -= 1
        if tag in _BLOCKS and not self._hidden_depth:
            self.output.end_paragraph()
        if self._hidden_depth > len(self._open):
            self._hidden_depth = 0
        if self._preformatted_depth > len(self._open):
            self._preformatted_depth = 0
        return tag
