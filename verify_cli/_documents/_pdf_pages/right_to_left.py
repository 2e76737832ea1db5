"""Puts a line of Arabic or Hebrew from the order in which it is seen into that of reading."""

import re
import unicodedata

_CLASSES = {"R": "R", "AL": "R", "L": "L", "EN": "N", "AN": "N", "ET": "%", "CS": ",", "ES": "-"}
# Stretches that run against the line: numbers, and words of the other direction.
_NUMBER = r"%*N+(?:[,-]N+)*%*"
_LEFT_TO_RIGHT = re.compile(rf"(?:{_NUMBER})?L(?:[^R]*[LN])?%*|{_NUMBER}")
_RIGHT_TO_LEFT = re.compile(r"R(?:[^L]*R)?")
_OPENING, _CLOSING = "([{«", ")]}»"


def direction(text: str) -> str:
    return _CLASSES.get(unicodedata.bidirectional(text[0]), "?")


def reading_order(texts: list[str], *, from_the_right: bool) -> list[int]:
    """The places of `texts`, which are given from left to right, in the order of reading."""
    classes = "".join(map(direction, texts))
    order = list(range(len(texts)))
    spans = (
        [(0, len(texts))]
        if from_the_right
        else [m.span() for m in _RIGHT_TO_LEFT.finditer(classes)]
    )
    for start, end in spans:
        for inner in _LEFT_TO_RIGHT.finditer(classes, start, end):
            order[inner.start() : inner.end()] = order[inner.start() : inner.end()][::-1]
        order[start:end] = order[start:end][::-1]
    return order


def bracket(text: str, before: str, after: str) -> str:
    """Writers disagree on whether a mirrored bracket is named as seen, so go by its neighbours."""
    place = (_OPENING + _CLOSING).find(text)
    if place < 0 or before.isalnum() == after.isalnum():
        return text
    return (_OPENING if after.isalnum() else _CLOSING)[place % len(_OPENING)]
