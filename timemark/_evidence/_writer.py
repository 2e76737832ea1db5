"""A provider's side of format 2: the chains of one output under one window's key."""

import secrets
from collections.abc import Sequence

from timemark._evidence._batch import Segment
from timemark._evidence._chains import (
    FIRST,
    FROM_PROMPT,
    LAST,
    UNFINISHED,
    Digester,
    Entry,
    blind_after,
    entry_hash,
    next_link,
    tag_of,
    tag_spans,
)
from timemark._shared import Span
from timemark._text import FEWEST_WORDS, Prompt, Wording

FEWEST_WORDS_ON_RECORD = 30
"""Not from the prompt, and in one sealed text. Fewer are shared by too many answers."""

_LONGEST_SEGMENT = 500


class ChainWriter:
    """Each entry is sent once: a text that was written in part before goes on, or branches."""

    def __init__(
        self, passage_key: bytes, prompt: Prompt, *, is_tagged: bool, is_opening: bool = True
    ) -> None:
        """`is_opening` is False for an output that began under an earlier key."""
        self._key = passage_key
        self._prompt = prompt
        self._is_tagged = is_tagged
        self._is_opening = is_opening
        self._text = secrets.randbits(64)
        self._root = secrets.token_bytes(32)
        self._links: dict[tuple[bytes, Entry], bytes] = {}
        self._segments: list[Segment] = []
        # The places of the last few passages that were streamed, and the link before each.
        self._recent: list[tuple[int, bytes]] = [(0, self._root)]

    def streamed(self) -> int:
        """Where the first passage starts that `stream` has not written."""
        return self._recent[-1][0]

    def stream(self, text: str) -> None:
        """Write the passages of a growing text that can no longer change. Only its tail is read."""
        # A tag reaches over several passages, so the last few are read again.
        start, link = self._recent[0]
        tail = Wording(text[start:])
        passages = tail.passages[:-1]
        links = self._write(tail, passages, link, FIRST if start == 0 else 0, 0)
        places = [start, *(start + end for _, end in passages)]
        self._recent = list(zip(places, links, strict=True))[-FEWEST_WORDS:]

    def write(self, text: str, *, is_whole: bool) -> None:
        """Write all of one form. `is_whole` says that the output ended with it."""
        read = Wording(text)
        if read.count((0, len(text))) >= FEWEST_WORDS:
            closing = LAST * (is_whole and self._is_opening) | UNFINISHED * (not read.is_finished)
            self._write(read, read.passages, self._root, FIRST, closing)

    def own_words(self, text: str) -> int:
        """How many would count towards a record."""
        read = Wording(text)
        copied = self._copied(read, read.passages)
        return sum(
            read.count(span)
            for span, is_copy in zip(read.passages, copied, strict=True)
            if not is_copy
        )

    def take_segments(self) -> list[Segment]:
        segments, self._segments = self._segments, []
        return segments

    def _copied(self, text: Wording, passages: Sequence[Span]) -> list[bool]:
        return self._prompt.copied([text.text[start:end] for start, end in passages])

    def _write(
        self, text: Wording, passages: Sequence[Span], link: bytes, opening: int, closing: int
    ) -> list[bytes]:
        """Returns the link before each passage, and the one after the last."""
        flags = [FROM_PROMPT * is_copied for is_copied in self._copied(text, passages)]
        if flags:
            flags[0] |= opening
            flags[-1] |= closing
        tags: list[list[bytes]] = [[] for _ in passages]
        for last, span in tag_spans(text, passages) if self._is_tagged else ():
            tags[last].append(tag_of(text.wording(span)))

        digester, links = Digester(text, self._key), [link]
        entries: list[Entry] = []
        for passage, flag, ending_here in zip(passages, flags, tags, strict=True):
            step = link, digester.entry(passage, flag)
            if step not in self._links:
                if len(entries) in (0, _LONGEST_SEGMENT):
                    entries, seed = [], secrets.token_bytes(16)
                    segment_tags: list[bytes] = []
                    self._segments.append(Segment(self._text, link, seed, entries, segment_tags))
                entries.append(step[1])
                segment_tags += ending_here
                self._links[step] = next_link(link, entry_hash(step[1], blind_after(link, seed)))
            links.append(link := self._links[step])
        return links
