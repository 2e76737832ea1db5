"""Format 2 receipts: one hash chain for each text, with an entry for each passage.

A link commits to every entry before it. So chains can branch but never join, and whatever is
recomputed along one is an unbroken excerpt of one text.
"""

import hashlib
import hmac
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from timemark._shared import Span, label
from timemark._text import FEWEST_WORDS, Wording

VERSION = 2
DIGEST_BYTES = 16
TAG_BYTES = 8

# The flags of an entry
FIRST = 1
LAST = 2
"""The output ended here. A part of an output, or one that only paused, has no such entry."""
FROM_PROMPT = 4
UNFINISHED = 8

_WORDING, _VERBATIM, _BLIND, _ENTRY, _LINK, _TAG = (
    label(purpose, VERSION) for purpose in ("wording", "verbatim", "blind", "entry", "link", "tag")
)


class Entry(NamedTuple):
    flags: int
    wording: bytes
    verbatim: bytes


class Digester:
    """Digests of any span of one text, under one window's passage key."""

    def __init__(self, text: Wording, passage_key: bytes) -> None:
        self.text = text
        self._key = passage_key

    def wording(self, span: Span) -> bytes:
        return self._digest(_WORDING, self.text.wording(span))

    def verbatim(self, span: Span, *, without_line_layout: bool = False) -> bytes:
        spelling = self.text.verbatim(span, without_line_layout=without_line_layout)
        return self._digest(_VERBATIM, spelling)

    def entry(self, span: Span, flags: int) -> Entry:
        return Entry(flags, self.wording(span), self.verbatim(span))

    def is_verbatim(self, span: Span, entry: Entry) -> bool:
        return entry.verbatim == self.verbatim(span) or entry.verbatim == self.verbatim(
            span, without_line_layout=True
        )

    def matches(self, span: Span, entry: Entry) -> bool:
        return entry.wording == self.wording(span) and (
            not self.text.is_suspect(span) or self.is_verbatim(span, entry)
        )

    def _digest(self, prefix: bytes, spelling: str) -> bytes:
        message = prefix + spelling.encode(errors="replace")
        return hmac.digest(self._key, message, "sha256")[:DIGEST_BYTES]


def blind_after(link: bytes, seed: bytes) -> bytes:
    """Secret until its passage is shown, so that a proof can step over it and allow no guess."""
    return hmac.digest(seed, _BLIND + link, "sha256")[:DIGEST_BYTES]


def entry_hash(entry: Entry, blind: bytes) -> bytes:
    content = blind + entry.flags.to_bytes() + entry.wording + entry.verbatim
    return hashlib.sha256(_ENTRY + content).digest()


def next_link(link: bytes, hashed_entry: bytes) -> bytes:
    return hashlib.sha256(_LINK + link + hashed_entry).digest()


def tag_of(wording: str) -> bytes:
    return hashlib.sha256(_TAG + wording.encode(errors="replace")).digest()[:TAG_BYTES]


def tag_spans(text: Wording, passages: Sequence[Span]) -> Iterator[tuple[int, Span]]:
    """Each passage with words, extended over its followers to eight, and the index of its last."""
    last = 0
    for first, passage in enumerate(passages):
        last = max(first, last)
        while text.count((passage[0], passages[last][1])) < FEWEST_WORDS:
            if (last := last + 1) == len(passages):
                return
        if text.count(passage):
            yield last, (passage[0], passages[last][1])
