"""Finds the declarations of a page's style sheets that apply to an element."""

import re
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2

MAX_CHARACTERS = 2_000_000
MAX_SECONDS = 10

Declarations = dict[str, str]

_MAX_INLINE_CHARACTERS = 20_000
# The properties that can hide, strike, move or add text.
_RELEVANT = re.compile(
    r"--.*|display|visibility|content(?:-visibility)?|opacity|color|background(?:-color|-image)?"
    r"|font(?:-size|-family|-variant-position)?|text-(?:decoration(?:-line)?|indent)|vertical-align"
    r"|white-space|position|top|left|right|bottom|margin(?:-left|-top|-right|-bottom)?|zoom|order"
    r"|(?:max-)?(?:width|height)|overflow(?:-[xy])?|clip(?:-path)?|transform|scale|translate|filter"
    r"|unicode-bidi|flex-direction|letter-spacing|list-style(?:-type)?|mso-hide|mask(?:-image)?"
    r"|-webkit-text-(?:fill-color|security)|-webkit-line-clamp|rotate|animation(?:-name)?|inset"
    r"|mix-blend-mode|text-underline-offset|contain"
)
_ALWAYS = re.compile(r"(?:only )?(?:all|screen)?")
_OTHER_COLOURS = re.compile("print|prefers-|forced-colors")
_WITHOUT_RULES = {
    "font-face",
    "page",
    "keyframes",
    "-webkit-keyframes",
    "counter-style",
    "property",
}
_HARMLESS_SELECTOR = re.compile(r":-|::|:(?:focus|host|placeholder|(?:in)?valid|required|read-)")


class Block(NamedTuple):
    normal: Declarations
    important: Declarations
    is_conditional: bool = False
    """Whether it holds only on paper, at some widths, and the like."""


class _TooSlowError(Exception):
    pass


class Node(cssselect2.ElementWrapper):  # type: ignore[misc]
    """Some selectors take exponential time, so each step through the tree looks at the clock."""

    deadline = float("inf")

    def _steps(self, link: str) -> Iterator["Node"]:
        if time.thread_time() > self.deadline:
            raise _TooSlowError
        node = self
        while (node := getattr(node, link)) is not None:
            yield node

    @property
    def ancestors(self) -> Iterator["Node"]:
        return self._steps("parent")

    @property
    def previous_siblings(self) -> Iterator["Node"]:
        return self._steps("previous")

    def iter_children(self) -> Iterator["Node"]:
        for child in super().iter_children():
            child.deadline = self.deadline
            yield child

    def iter_subtree(self) -> Iterator["Node"]:
        next(self.ancestors, None)
        yield from super().iter_subtree()

    def iter_next_siblings(self) -> Iterator["Node"]:
        next(self.ancestors, None)
        yield from super().iter_next_siblings()


class StyleSheets:
    def __init__(self) -> None:
        self.gap = ""
        """Why some rules were not applied, if so."""
        self._matcher = cssselect2.Matcher()
        self._has_rules = False
        self._characters = 0
        self._deadline = time.thread_time() + MAX_SECONDS

    def add(self, sheet: str, media: str = "") -> None:
        self._characters += len(sheet)
        if self._characters > MAX_CHARACTERS:
            self.gap = "its style sheets are too long to apply"
            return
        try:
            self._add_rules(tinycss2.parse_stylesheet(sheet, True, True), _condition(media))
        except (RecursionError, SyntaxError, MemoryError, ValueError, _TooSlowError):
            self.gap = "its style sheets are too complex to apply"

    def root(self, element: Element) -> Node:
        node: Node = Node.from_html_root(element)
        node.deadline = self._deadline
        return node

    def blocks(self, node: Node) -> dict[str | None, list[Block]]:
        """For the element (None) and for each of its pseudo-elements, the weakest first."""
        found: dict[str | None, list[Block]] = {None: []}
        try:
            if self._has_rules:
                next(node.ancestors, None)
                for _, _, pseudo_element, block in self._matcher.match(node):
                    found.setdefault(pseudo_element, []).append(block)
        except (RecursionError, _TooSlowError):
            self.gap, self._has_rules = "its style sheets are too complex to apply", False
        if style := node.etree_element.get("style"):
            try:
                if len(style) > _MAX_INLINE_CHARACTERS or time.thread_time() > self._deadline:
                    raise _TooSlowError
                found[None].append(_inline_block(style))
            except (RecursionError, ValueError, _TooSlowError):
                self.gap = "its styles are too long to apply"
        return found

    def _add_rules(self, rules: list[Any], condition: str) -> None:
        for rule in rules:
            if time.thread_time() > self._deadline:
                raise _TooSlowError
            if rule.type == "qualified-rule":
                self._add_rule(rule, condition)
            elif rule.type != "at-rule" or rule.lower_at_keyword in _WITHOUT_RULES:
                continue
            elif rule.lower_at_keyword == "import":
                if "//fonts.googleapis.com/" not in tinycss2.serialize(rule.prelude):
                    self.gap = "it imports a style sheet that is not in the file"
            elif rule.content:
                is_media = rule.lower_at_keyword == "media"
                inner = _condition(tinycss2.serialize(rule.prelude)) if is_media else "other"
                self._add_rules(
                    tinycss2.parse_rule_list(rule.content, True, True), condition + inner
                )

    def _add_rule(self, rule: Any, condition: str) -> None:
        contents = tinycss2.parse_blocks_contents(rule.content, True, True)
        if any(item.type in ("qualified-rule", "at-rule") for item in contents):
            self.gap = "its style sheets have nested rules, which are not applied"
        block = _block(contents, condition)
        if not (block.normal or block.important):
            return
        try:
            for selector in cssselect2.compile_selector_list(rule.prelude):
                self._matcher.add_selector(selector, block)
                self._has_rules = True
        except cssselect2.SelectorError:
            if not _HARMLESS_SELECTOR.search(tinycss2.serialize(rule.prelude)):
                self.gap = "its style sheets have a selector that is not understood"


def _condition(media: str) -> str:
    media = " ".join(media.lower().split())
    return "" if _ALWAYS.fullmatch(media) else media


@lru_cache(maxsize=256)
def _inline_block(style: str) -> Block:
    return _block(tinycss2.parse_blocks_contents(style, True, True), "")


def _block(contents: list[Any], condition: str) -> Block:
    block = Block({}, {}, bool(condition))
    for item in contents:
        if item.type != "declaration" or not _RELEVANT.fullmatch(name := item.lower_name):
            continue
        # A colour scheme changes text and background in separate rules, which make sense together.
        if _OTHER_COLOURS.search(condition) and ("color" in name or name[:2] in ("ba", "--")):
            continue
        value = tinycss2.serialize(token for token in item.value if token.type != "comment").strip()
        longhands = _longhands(name, value if name == "content" else value.lower())
        (block.important if item.important else block.normal).update(longhands)
    return block


def _longhands(name: str, value: str) -> Declarations:
    if name == "font":
        size = re.search(r"(?<!\S)([\d.]++(?:[a-z%]++|(?<=\b0)))(?:\s*/\s*\S+)?\s*(.*)", value)
        return {"font-size": size[1], "font-family": size[2]} if size else {}
    aliases = {
        "background-color": "background",
        "text-decoration-line": "text-decoration",
        "list-style-type": "list-style",
        "overflow-x": "overflow",
        "overflow-y": "overflow",
    }
    return {aliases.get(name, name): value}
