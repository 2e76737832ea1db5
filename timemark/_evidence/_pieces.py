"""The stretches of a document at which a sealed passage may be found."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import combinations

from timemark._evidence._chains import tag_of, tag_spans
from timemark._shared import Span
from timemark._text import FEWEST_WORDS, Wording

_PARAGRAPH_BREAK = re.compile("\r?\n[ \t>]*+\r?\n|\u2029")
_MOST_BREAKS = 6


class Pieces:
    """Its passages, and their parts between blank lines: a title runs into a first sentence."""

    def __init__(self, text: str) -> None:
        self.text = Wording(text)
        self.passages = self.text.passages
        breaks = [found.start() for found in _PARAGRAPH_BREAK.finditer(text)]
        self.parts = [list(self._parts(passage, breaks)) for passage in self.passages]

    def tags(self) -> dict[bytes, list[Span]]:
        """Where each look-up tag comes from."""
        spans = [span for _, span in tag_spans(self.text, self.passages)]
        spans += (part for parts in self.parts for part in parts)
        tags: dict[bytes, list[Span]] = {}
        for span in spans:
            tags.setdefault(tag_of(self.text.wording(span)), []).append(span)
        return tags

    def _parts(self, passage: Span, breaks: list[int]) -> Iterator[Span]:
        inner = breaks[bisect_right(breaks, passage[0]) : bisect_left(breaks, passage[1])]
        if len(inner) > _MOST_BREAKS:
            inner[_MOST_BREAKS // 2 : -_MOST_BREAKS // 2] = []
        edges = [passage[0], *(at for at in inner if not self.text.splits_a_word(at)), passage[1]]
        whole = self.text.word_range(passage)
        for part in combinations(edges, 2):
            if self.text.count(part) >= FEWEST_WORDS and self.text.word_range(part) != whole:
                yield part
