"""The ways in which a text can reach its reader. Each gets a chain of its own.

Only the provider derives forms. A verifier that dropped anything would miss changes to it.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from timemark._text._rendering import render
from timemark._text._unseen import FEWEST_WORDS

_MARKDOWN = re.compile(r"[*_`~#|<>\[\\&]|(?m:^[ \t]*+(?:[-+=]|[0-9]++[.)]))")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"', re.DOTALL)
# Where a JSON object or a call with keyword arguments begins, or a JSON list of strings.
_STRUCTURE = re.compile(r'[{\[]\s*+"|\(\s*+\w++\s*+=\s*+"')
_NAME_OF_A_VALUE = re.compile(r"\s*+:")
# A tool call's arguments are often JSON inside a JSON string.
_DEEPEST = 2


class Form(NamedTuple):
    text: str
    is_whole: bool
    """False for a part of the text, such as a block of code."""


def forms_of(text: str, depth: int = 0) -> Iterator[Form]:
    yield Form(text, True)
    if _MARKDOWN.search(text):
        renderings, blocks = render(text)
        yield from (Form(rendering, True) for rendering in renderings)
        yield from (Form(block, False) for block in blocks)
    for value in _string_values(text) if depth < _DEEPEST else ():
        yield from (Form(form.text, False) for form in forms_of(value, depth + 1))


def _string_values(text: str) -> Iterator[str]:
    """Found one by one, so that prose around the JSON, or JSON cut short, does no harm."""
    place = 0
    while structure := _STRUCTURE.search(text, place):
        place = structure.end() - 1
        while place >= 0 and (string := _STRING.match(text, place)):
            if len(string[0]) > FEWEST_WORDS and not _NAME_OF_A_VALUE.match(text, string.end()):
                with suppress(ValueError):
                    yield json.loads(string[0], strict=False).encode(errors="replace").decode()
            place = text.find('"', string.end())
            # In JSON no prose comes between two strings.
            if text[string.end() : place].rstrip()[-1:] not in (*":,[{=",):
                place = string.end()
                break
        else:
            return
