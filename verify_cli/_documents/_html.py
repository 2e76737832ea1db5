"""Reads the text that a browser would show, without style sheets or scripts."""

import re
from collections import Counter
from html.parser import HTMLParser

from timemark._errors import InputError
from verify_cli._documents._errors import damaged, too_complex
from verify_cli._documents._output import Output

MAX_TAGS = 2_000_000

_KIND = "HTML page"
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
# html.parser needs memory for each attribute of a tag, and some versions rescan unclosed tags.
_TAG = re.compile(r"""<[a-zA-Z](?:=\s*+"[^"]*+"|=\s*+'[^']*+'|[^>]){0,20000}+(.?)""", re.S)


def is_html_page(text: str) -> bool:
    return _PAGE_START.match(text, 0, _HEAD_LENGTH) is not None


def is_html_fragment(text: str) -> bool:
    return bool(_FRAGMENT_START.match(text, 0, _HEAD_LENGTH)) and text.rstrip().endswith(">")


def declared_encoding(data: bytes) -> str | None:
    declaration = _DECLARATION.search(data, 0, _HEAD_LENGTH)
    return declaration[1].decode() if declaration else None


def read_html(markup: str) -> str:
    if markup.count("<") + markup.count("&") > MAX_TAGS:
        raise too_complex(_KIND, f"more than {MAX_TAGS:,} tags and entities")
    reader = _VisibleText()
    try:
        # Not close(): on unclosed tags it takes quadratic time. A last tag flushes the text.
        reader.feed(markup.replace("<![", "<!-[") + "<br>")
    except InputError:
        raise
    except (AssertionError, ValueError):
        raise damaged(_KIND, "its markup cannot be parsed") from None
    return reader.output.text()


class _VisibleText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.output = Output()
        self._open: list[str] = []
        self._open_counts = Counter[str]()
        # The depth of the outermost element that hides, or that keeps white space; 0 for none.
        self._hidden_depth = 0
        self._preformatted_depth = 0

    def parse_starttag(self, i: int) -> int:
        tag = _TAG.match(self.rawdata, i)
        if tag and tag[1] not in (">", ""):
            raise too_complex(_KIND, "a tag of unreasonable size")
        return super().parse_starttag(i)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        while self._open and tag in _ENDED_BY.get(self._open[-1], ()):
            self._close_innermost()
        if tag not in _VOID:
            self._open.append(tag)
            self._open_counts[tag] += 1
            attributes = dict(attrs)
            style = attributes.get("style") or ""
            if tag in _INVISIBLE or "hidden" in attributes or _HIDING_STYLE.search(style):
                self._hidden_depth = self._hidden_depth or len(self._open)
            if tag in ("pre", "textarea") or _PREFORMATTING_STYLE.search(style):
                self._preformatted_depth = self._preformatted_depth or len(self._open)
        if self._hidden_depth:
            return
        if tag == "br":
            self.output.end_line()
        elif tag in _BLOCKS:
            self.output.end_paragraph()

    def handle_endtag(self, tag: str) -> None:
        if self._open_counts[tag]:
            while self._close_innermost() != tag:
                continue

    def handle_data(self, data: str) -> None:
        if self._hidden_depth:
            return
        if self._preformatted_depth:
            self.output.write(data)
        else:
            self.output.write_collapsed(data)

    def _close_innermost(self) -> str:
        tag = self._open.pop()
        self._open_counts[tag] -= 1
        if tag in _BLOCKS and not self._hidden_depth:
            self.output.end_paragraph()
        if self._hidden_depth > len(self._open):
            self._hidden_depth = 0
        if self._preformatted_depth > len(self._open):
            self._preformatted_depth = 0
        return tag
