"""The kinds of warning, and how text from a file gets into one."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from timemark._shared import DocumentWarning, Span

Kind = Literal[
    "struck", "hidden", "covered", "alternatives", "uncertain", "retyped", "unread", "ocr"
]

MAX_WARNINGS = 100
_NEAR = 40


def one_line(text: str, length: int = 80) -> str:
    """Make a file's own words safe to show: short, and with no control or direction characters."""
    words = " ".join(text.strip()[: 8 * length].split())
    line = "".join(character if character.isprintable() else "\ufffd" for character in words)
    return line if len(line) <= length else f"{line[: length - 1]}…"


def quoted(text: str) -> str:
    return f"“{one_line(text)}”"


def moved(warning: DocumentWarning, offset: int) -> DocumentWarning:
    span = warning.span
    return replace(warning, span=(span[0] + offset, span[1] + offset)) if span else warning


def placed(warning: DocumentWarning, text: str) -> DocumentWarning:
    """Where something was left out, point at the words on both sides, and quote them."""
    if warning.span is None or warning.span[0] < warning.span[1]:
        return warning
    start, end = _words_around(text, warning.span[0])
    if start == end:
        return replace(warning, span=None)
    message = f"{warning.message} The text there reads {quoted(text[start:end])}."
    return replace(warning, message=message, span=(start, end))


def _words_around(text: str, place: int) -> Span:
    before = re.search(r"(?:\S++\s*+){0,3}\Z", text[max(0, place - _NEAR) : place])
    after = re.match(r"(?:\s*+\S++){0,3}", text[place : place + _NEAR])
    return place - len(before[0] if before else ""), place + len(after[0] if after else "")


def bounded(warnings: Iterable[DocumentWarning]) -> tuple[DocumentWarning, ...]:
    """The gravest come first, so that a flood of others cannot push one out."""
    ranked = sorted(dict.fromkeys(warnings), key=lambda w: (w.kind != "ocr", not w.changes_reading))
    if len(ranked) <= MAX_WARNINGS:
        return tuple(ranked)
    first_unlisted = ranked[MAX_WARNINGS - 1]
    rest = replace(first_unlisted, message="There are more warnings than can be listed.", span=None)
    return (*ranked[: MAX_WARNINGS - 1], rest)
