"""Markdown as a reader sees it once it is rendered."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.token import Token

_TAG = re.compile("<(/?)([A-Za-z][A-Za-z0-9]*+)[^<>]*+>")
_SCRIPTED = re.compile("<(su[bp])>([^<>]{0,40})</\\1>", re.IGNORECASE)
_RAISED = str.maketrans("0123456789+-=()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾")
_LOWERED = str.maketrans("0123456789+-=()", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎")
_STRUCK = "~~"
_INLINE_TAGS = ("a", "b", "code", "em", "i", "kbd", "mark", "small", "span", "strong", "u")


@dataclass(frozen=True)
class _Style:
    list_numbers: bool = True
    note_mark: str = ""
    """How a footnote is called in the text, with {} for its number."""
    note_label: str = ""
    raises_marks: bool = False
    shows_tags: bool = False


# What word processors, browsers, chat pages and converters make of the same Markdown.
_STYLES = (
    _Style(),
    _Style(list_numbers=False),
    _Style(shows_tags=True),
    _Style(note_label="{}. "),
    _Style(note_mark="{}", note_label="{}. "),
    _Style(note_mark="{}", note_label="{}. ", raises_marks=True),
    _Style(note_mark="[{}]", note_label="[{}] "),
)


@cache
def _parser() -> "MarkdownIt":
    # Slow to import, and only a provider needs them.
    from markdown_it import MarkdownIt
    from mdit_py_plugins.footnote import footnote_plugin

    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).use(footnote_plugin)


def render(markdown: str) -> tuple[list[str], list[str]]:
    """Its distinct renderings, and the content of each fenced block."""
    tokens = _parser().parse(markdown)
    renderings = dict.fromkeys("".join(_blocks(tokens, style)) for style in _STYLES)
    return list(renderings), [token.content for token in tokens if token.type == "fence"]


def _blocks(tokens: Sequence["Token"], style: _Style) -> Iterator[str]:
    numbers: list[int | None] = []
    for token in tokens:
        match token.type:
            case "ordered_list_open":
                numbers.append(int(token.attrs.get("start", 1)))
            case "bullet_list_open":
                numbers.append(None)
            case "ordered_list_close" | "bullet_list_close":
                numbers.pop()
            case "list_item_open" if style.list_numbers and (number := numbers[-1]) is not None:
                yield f"{number}. "
                numbers[-1] = number + 1
            case "footnote_open":
                yield style.note_label.format(token.meta["id"] + 1)
            case "inline":
                yield _shown("".join(_inline(token.children or (), style))) + "\n\n"
            case "html_block":
                yield token.content if style.shows_tags else _shown(token.content) + "\n"
            case "fence" | "code_block":
                yield token.content + "\n"


def _inline(tokens: Sequence["Token"], style: _Style) -> Iterator[str]:
    """As HTML in which the only tags are those that the text itself has."""
    for token in tokens:
        match token.type:
            case "text" | "code_inline":
                yield html.escape(token.content, quote=False)
            case "html_inline":
                yield html.escape(token.content) if style.shows_tags else token.content
            case "softbreak" | "hardbreak":
                yield "\n"
            case "s_open" | "s_close":
                yield _STRUCK
            case "footnote_ref":
                mark = style.note_mark.format(token.meta["id"] + 1)
                yield mark.translate(_RAISED) if style.raises_marks else mark


def _shown(markup: str) -> str:
    # Dropping these tags outright would turn 10² into 102, and a struck "not" into a plain one.
    def scripted(match: re.Match[str]) -> str:
        return match[2].translate(_RAISED if match[1].lower() == "sup" else _LOWERED)

    def tag(match: re.Match[str]) -> str:
        name = match[2].lower()
        return _STRUCK if name in ("s", "del", "strike") else "" if name in _INLINE_TAGS else " "

    return html.unescape(_TAG.sub(tag, _SCRIPTED.sub(scripted, markup)))
