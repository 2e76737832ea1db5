"""Format 1 receipts: short keyed digests that show a passage existed, without showing it.

A text gets one for each passage and one for each joint between two. The joints make a deleted or
moved sentence show. An opening and a closing receipt let the first and last passage be found
where other text runs into them. Order is thus vouched for only between neighbours.
"""

import hmac
import re
from bisect import bisect, bisect_left
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from timemark._shared import Span, WindowKey, label, merge_spans, subtract_spans
from timemark._text import (
    FEWEST_WORDS,
    LONG_PASSAGE_WORDS,
    Passage,
    Suspects,
    cut_passages,
    is_word,
    trimmed,
)

RECEIPT_BYTES = 16

# "Yes." or "2." turns up anywhere, so on its own it vouches for nothing.
_FEWEST_WORDS_ALONE = 4
_MOST_WORDS_RUN_IN = 128
_SURROUNDING_CHARACTERS = 20_000

_LINK = re.compile(r"(?<=\])\([^()\n]{0,2000}\)|<(?=https?:)|~~|</?[a-z]{1,10} ?/?>")
_LINE_MARKUP = re.compile(r"(?m)^[ \t>]{0,40}(?:(?:```|~~~).*|=+[ \t]*$|[-+*][ \t])")
_LIST_NUMBER = re.compile(r"(?m)^[ \t>]{0,40}[0-9]{1,3}[.)][ \t]")


@dataclass(frozen=True, slots=True)
class Coverage:
    spans: list[Span]
    receipts: set[bytes]
    """The sealed receipts that the spans rest on."""


class _Digester:
    def __init__(self, key: WindowKey, payload: int) -> None:
        self._key = key.receipt_key
        self._payload = payload.to_bytes(2, "big")

    def __call__(self, kind: str, *passages: Sequence[str]) -> bytes:
        content = "\n".join(map(" ".join, passages)).encode(errors="replace")
        message = label(f"receipt-{kind}") + self._payload + content
        return hmac.digest(self._key, message, "sha256")[:RECEIPT_BYTES]


def issue_receipts(key: WindowKey, payload: int, texts: Iterable[str]) -> set[bytes]:
    """The receipts of each text, as written and as it reads once its Markdown is rendered."""
    digest = _Digester(key, payload)
    receipts: set[bytes] = set()
    for form in {form for text in set(texts) for form in _forms(text)}:
        passages = cut_passages(form)
        words = [passage.words for passage in passages]
        receipts.update(digest("passage", passage) for passage in words)
        receipts.update(digest("joint", *pair) for pair in pairwise(words))
        if len(words) > 1:
            receipts.add(digest("opening", *words[:2]))
            if not passages[-1].is_finished:
                receipts.add(digest("closing", *words[-2:]))
    return receipts


def _forms(text: str) -> Iterator[str]:
    # Only the provider drops anything. A verifier that did would miss changes to what it dropped.
    yield text
    rendered = _LINK.sub("", _LINE_MARKUP.sub("", text))
    yield rendered
    yield _LIST_NUMBER.sub("", rendered)


def find_coverage(
    passages: Sequence[Passage], key: WindowKey, payload: int, sealed: Container[bytes]
) -> Coverage:
    """Which of these consecutive passages the `sealed` receipts vouch for."""
    digest = _Digester(key, payload)
    used: set[bytes] = set()

    def holds(kind: str, *words: Sequence[str]) -> bool:
        receipt = digest(kind, *words)
        if receipt in sealed:
            used.add(receipt)
        return receipt in sealed

    covered = [holds("passage", passage.words) for passage in passages]
    spans = [list(passage.span) for passage in passages]
    joined: set[int] = set()
    bridges: list[Span] = []
    for index, (left, right) in enumerate(pairwise(passages)):
        bridge = None
        if covered[index] and covered[index + 1]:
            if holds("joint", left.words, right.words):
                bridge = left.word_spans[-1][0], right.word_spans[0][1]
            else:
                # Both are genuine, but they were not neighbours: leave the seam unvouched.
                spans[index][1] = left.word_spans[-1][0]
                spans[index + 1][0] = right.word_spans[0][1]
        elif covered[index + 1]:
            for first in range(len(left.words))[-_MOST_WORDS_RUN_IN:]:
                if holds("opening", left.words[first:], right.words):
                    bridge = left.word_spans[first][0], right.word_spans[0][1]
        elif covered[index]:
            for last in range(len(right.words))[:_MOST_WORDS_RUN_IN]:
                if holds("closing", left.words, right.words[: last + 1]):
                    bridge = left.word_spans[-1][0], right.word_spans[last][1]
        if bridge:
            bridges.append(bridge)
            joined.update((index, index + 1))

    vouched = [
        (start, end)
        for index, (start, end) in enumerate(spans)
        if covered[index] and (index in joined or len(passages[index].words) >= _FEWEST_WORDS_ALONE)
    ]
    return Coverage(merge_spans(vouched + bridges), used)


def passages_near(passages: Sequence[Passage], spans: Sequence[Span]) -> Sequence[Passage]:
    """A generation can reach past its mark, where the model had little choice of words."""
    low = bisect(passages, spans[0][0] - _SURROUNDING_CHARACTERS, key=lambda p: p.span[1])
    high = bisect(passages, spans[-1][1] + _SURROUNDING_CHARACTERS, key=lambda p: p.span[0])
    return passages[low:high]


def visible_only(text: str, passages: Sequence[Passage], spans: Sequence[Span]) -> list[Span]:
    """What is left of covered spans once characters that can't be seen count for nothing.

    Format 1 has no verbatim digest, so it cannot vouch for a passage with any that could mislead.
    """
    suspects = Suspects(text)
    starts: list[int] = []
    doubtful: list[Span] = []
    reached = 0
    for passage in passages:
        seen = [
            span[0]
            for word, span in zip(passage.words, passage.word_spans, strict=True)
            if is_word(word)
        ]
        starts += seen
        is_padded = len(passage.words) >= LONG_PASSAGE_WORDS and len(seen) < FEWEST_WORDS
        with_gap = reached, passage.span[1]
        if is_padded or suspects.within(with_gap) or suspects.reaching(passage.span):
            doubtful.append(with_gap)
        reached = passage.span[1]
    whole = set(spans)
    kept = [
        span if span in whole else trimmed(text, span) for span in subtract_spans(spans, doubtful)
    ]
    return [
        (start, end)
        for start, end in kept
        if bisect_left(starts, end) - bisect_left(starts, start) >= FEWEST_WORDS
    ]
