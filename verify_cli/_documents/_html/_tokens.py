"""Cuts HTML into tags and text, in one pass.

`html.parser` takes quadratic time on unclosed tags in many of the supported Python releases.
"""

import html
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from verify_cli._documents._errors import too_complex

MAX_TAGS = 1_000_000
MAX_ENTITIES = 2_000_000

FOR_OUTLOOK = "for outlook"
"""An element that stands for a comment with text that Outlook shows."""

_KIND = "HTML page"
_MAX_ATTRIBUTES = 3_000_000
_ATTRIBUTES_READ_A_TAG = 100
# Every construct may end with the file, so that no failed match is ever scanned again.
_MARKUP = re.compile(
    r"""<(?P<slash>/?)(?P<name>[a-zA-Z][^\s/>]*+)"""
    r"""(?P<attributes>(?:[^>=]++|=\s*+(?:"[^"]*+"?|'[^']*+'?|))*+)>?"""
    r"|<!--(?:-?>|.*?(?:--!?>|\Z))"
    r"|<[!?/][^>]*+>?",
    re.DOTALL,
)
_TEXT_FOR_OUTLOOK = re.compile(
    r"<!--\[if [^\]]{0,20}mso[^\]>]{0,20}\]>(?:<(?!xml|style|[omw]:)[^>]*+>|&\w++;|[^<\w])*+\w",
    re.I,
)
_ATTRIBUTE = re.compile(r"""([^\s/=]++)(?:\s*+=\s*+(?:"([^"]*+)"?|'([^']*+)'?|(\S*+)))?""")
_RAW_TEXT_ENDS = {
    name: re.compile(rf"</{name}[\s/>]|\Z", re.IGNORECASE)
    for name in ("script", "style", "title", "textarea", "xmp")
}
# html.unescape hands the digits to int(), which refuses thousands of them.
_OVERLONG_ENTITY = re.compile(r"&#[0-9]{20,};?")


class StartTag(NamedTuple):
    name: str
    attributes: dict[str, str]
    closes_itself: bool


class EndTag(NamedTuple):
    name: str


def html_tokens(markup: str) -> Iterator[StartTag | EndTag | str]:
    if markup.count("<") > MAX_TAGS or markup.count("&") > MAX_ENTITIES:
        raise too_complex(_KIND, f"more than {MAX_TAGS:,} tags or {MAX_ENTITIES:,} entities")
    position = text_start = 0
    attributes_left = _MAX_ATTRIBUTES
    while tag := _MARKUP.search(markup, position):
        if text_start < tag.start():
            yield _unescape(markup[text_start : tag.start()])
        position = text_start = tag.end()
        if tag["name"] is None:
            if _TEXT_FOR_OUTLOOK.match(tag[0]):
                yield from (StartTag(FOR_OUTLOOK, {}, False), EndTag(FOR_OUTLOOK))
            continue
        name = tag["name"].lower()
        if tag["slash"]:
            yield EndTag(name)
            continue

        attributes: dict[str, str] = {}
        written = _ATTRIBUTE.finditer(markup, *tag.span("attributes"))
        for found in islice(written, _ATTRIBUTES_READ_A_TAG):
            # Browsers keep the first of two with one name.
            attributes.setdefault(
                found[1].lower(), _unescape(found[2] or found[3] or found[4] or "")
            )
            attributes_left -= 1
        if attributes_left < 0:
            raise too_complex(_KIND, f"more than {_MAX_ATTRIBUTES:,} attributes")
        closes_itself = markup.endswith("/>", 0, position)
        yield StartTag(name, attributes, closes_itself)
        if name not in _RAW_TEXT_ENDS:
            continue
        if closes_itself:
            yield EndTag(name)
        elif end := _RAW_TEXT_ENDS[name].search(markup, position):
            position = end.start()
            if name in ("script", "style"):
                yield markup[text_start:position]
                text_start = position
    yield _unescape(markup[text_start:])


def _unescape(text: str) -> str:
    return html.unescape(_OVERLONG_ENTITY.sub("\ufffd", text)) if "&" in text else text
