"""Builds a page's tree, and mends unclosed tags in the main ways in which a browser does."""

from collections import Counter
from xml.etree.ElementTree import Element, SubElement

from verify_cli._documents._html._tokens import EndTag, StartTag, html_tokens
from verify_cli._documents._markup import BLOCKS

# Browsers flatten what lies deeper, too.
_MAX_DEPTH = 400
_MAX_REOPENED = 4
_VOID = {
    *("area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "param"),
    *("source", "track", "wbr"),
}
# End tags that HTML lets authors leave out, each with the start tags that imply it.
_ENDED_BY = {
    "p": BLOCKS - {"button", "textarea"},
    "li": {"li"},
    "dd": {"dd", "dt"},
    "dt": {"dd", "dt"},
    "td": {"td", "th", "tr"},
    "th": {"td", "th", "tr"},
    "tr": {"tr"},
    "option": {"option"},
    "rt": {"rt", "rp"},
    "rp": {"rt", "rp"},
}
# These go on after the element that they were opened in, until their own end tag.
_FORMATTING = {"b", "big", "code", "em", "font", "i", "s", "small", "strike", "strong", "tt", "u"}


def html_tree(markup: str) -> Element:
    builder = _Builder()
    for token in html_tokens(markup):
        if isinstance(token, StartTag):
            builder.start(token)
        elif isinstance(token, EndTag):
            builder.end(token.name)
        elif token:
            builder.characters(token)
    builder.settle()
    return builder.root


class _Builder:
    """Everything goes into the body, since a browser shows whatever text a head holds."""

    def __init__(self) -> None:
        self.root = Element("html")
        self._body = SubElement(self.root, "body")
        self._open = [self._body]
        self._counts = Counter[str]()
        self._to_reopen: list[Element] = []
        self._text: list[str] = []

    def start(self, tag: StartTag) -> None:
        if tag.name in ("html", "body"):
            outer = self.root if tag.name == "html" else self._body
            for name, value in tag.attributes.items():
                outer.attrib.setdefault(name, value)
        elif tag.name != "head":
            while tag.name in _ENDED_BY.get(self._innermost_block(), ()):
                self.end(self._innermost_block())
            if tag.name not in BLOCKS:
                self._reopen()
            self._push(tag.name, tag.attributes)
            is_xml = self._counts["svg"] or self._counts["math"] or ":" in tag.name
            if tag.name in _VOID or (tag.closes_itself and (is_xml or tag.name == "a")):
                self._pop()

    def end(self, name: str) -> None:
        waiting = [element for element in self._to_reopen if element.tag == name]
        if waiting:
            self._to_reopen.remove(waiting[-1])
        elif self._counts[name]:
            while (closed := self._pop()).tag != name:
                if closed.tag in _FORMATTING and len(self._to_reopen) < _MAX_REOPENED:
                    self._to_reopen.insert(0, closed)
            if name in ("td", "th", "tr", "table"):
                self._to_reopen.clear()

    def characters(self, text: str) -> None:
        if not text.isspace():
            self._reopen()
        self._text.append(text)

    def settle(self) -> None:
        if self._text:
            parent = self._open[-1]
            if len(parent):
                parent[-1].tail = "".join(self._text)
            else:
                parent.text = "".join(self._text)
            self._text.clear()

    def _innermost_block(self) -> str:
        near = reversed(self._open[-_MAX_REOPENED - 1 :])
        return next((element.tag for element in near if element.tag not in _FORMATTING), "")

    def _reopen(self) -> None:
        for element in self._to_reopen:
            self._push(element.tag, element.attrib)
        self._to_reopen.clear()

    def _push(self, name: str, attributes: dict[str, str]) -> None:
        self.settle()
        if len(self._open) >= _MAX_DEPTH:
            self._pop()
        self._open.append(SubElement(self._open[-1], name, attributes))
        self._counts[name] += 1

    def _pop(self) -> Element:
        self.settle()
        self._counts[self._open[-1].tag] -= 1
        return self._open.pop()
