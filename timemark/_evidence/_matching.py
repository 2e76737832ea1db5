"""Lay one chain over a document. How this looks for excerpts is no part of the format."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from timemark._evidence._chains import FIRST, UNFINISHED, Digester, Entry
from timemark._evidence._excerpts import Claim
from timemark._evidence._pieces import Pieces
from timemark._shared import Span
from timemark._text import FEWEST_WORDS

# A looping model repeats a passage many times, and each place is tried.
_MOST_PLACES = 32
_MOST_WORDS_RUN_IN = 160
_WIDEST_GAP = 40


class Matcher:
    """A document under one window's passage key."""

    def __init__(self, pieces: Pieces, passage_key: bytes) -> None:
        self.digester = digester = Digester(pieces.text, passage_key)
        self._text = pieces.text
        self._cuts = [0, *(end for _, end in pieces.passages)]
        self.pieces: dict[bytes, list[Span]] = {}
        """By the digest of their wording."""
        for passage, parts in zip(pieces.passages, pieces.parts, strict=True):
            for piece in (passage, *parts):
                self.pieces.setdefault(digester.wording(piece), []).append(piece)

    def claims(self, entries: Sequence[Entry], taken: bytearray) -> list[Claim]:
        """The longest excerpts, from left to right. `taken` is 1 for each character in use."""
        places: dict[bytes, list[int]] = {}
        for step, entry in enumerate(entries):
            places.setdefault(entry.wording, []).append(step)
        anchors = [(span, digest) for digest in places for span in self.pieces.get(digest, ())]
        claims: list[Claim] = []
        for piece, digest in sorted(anchors, key=lambda anchor: (anchor[0][0], -anchor[0][1])):
            floor = claims[-1].cuts[-1] if claims else 0
            if piece[0] < floor or self._is_taken(piece, taken):
                continue
            # Of equal runs the first wins, so begin with those that keep the order.
            steps = places[digest]
            ahead = bisect_left(steps, claims[-1].steps.stop if claims else 0)
            steps = [*steps[ahead : ahead + _MOST_PLACES], *steps[: min(ahead, _MOST_PLACES)]]
            runs = (self._run(entries, step, piece, floor, taken) for step in steps)
            best = max(filter(None, runs), key=self._words, default=None)
            if best and self._words(best) >= FEWEST_WORDS:
                claims.append(self._fitted(best, entries, floor))
        return claims

    def _words(self, claim: Claim) -> int:
        return self._text.count((claim.cuts[0], claim.cuts[-1]))

    def _is_taken(self, span: Span, taken: bytearray) -> bool:
        first, end = self._text.word_range(span)
        return taken.find(1, self._text.starts[first], self._text.starts[end - 1] + 1) >= 0

    def _run(
        self, entries: Sequence[Entry], step: int, piece: Span, floor: int, taken: bytearray
    ) -> Claim | None:
        def holds(span: Span, entry: Entry) -> bool:
            return self.digester.matches(span, entry) and not self._is_taken(span, taken)

        # Only a text's own beginning and end may lie inside someone else's sentence.
        entry = entries[step]
        if not (entry.flags & FIRST or self._is_cut(piece[0])):
            return None
        if not ((entry.flags & UNFINISHED or self._is_cut(piece[1])) and holds(piece, entry)):
            return None
        cuts = list(piece)
        for entry in (entries[later] for later in range(step + 1, len(entries))):
            ends = self._ends(cuts[-1], may_run_in=bool(entry.flags & UNFINISHED))
            if (end := next((at for at in ends if holds((cuts[-1], at), entry)), None)) is None:
                break
            cuts.append(end)
        while step > 0 and entries[step - 1].flags & FIRST:
            starts = (at for at in self._starts(cuts[0]) if at >= floor)
            start = next((at for at in starts if holds((at, cuts[0]), entries[step - 1])), None)
            if start is None:
                break
            step, cuts = step - 1, [start, *cuts]
        return Claim(step, cuts)

    def _is_cut(self, offset: int) -> bool:
        """Whether no word lies between here and the edge of a passage."""
        after = min(bisect_left(self._cuts, offset), len(self._cuts) - 1)
        word = bisect_left(self._text.starts, offset)
        return any(
            bisect_left(self._text.starts, self._cuts[at]) == word for at in (after - 1, after)
        )

    def _ends(self, start: int, *, may_run_in: bool) -> Iterator[int]:
        if (following := bisect_left(self._cuts, start + 1)) < len(self._cuts):
            yield self._cuts[following]
        if may_run_in:
            first = bisect_left(self._text.starts, start)
            ends = self._text.ends[first : first + _MOST_WORDS_RUN_IN]
            yield from (end for end in ends if not self._text.splits_a_word(end))

    def _starts(self, end: int) -> list[int]:
        last = bisect_left(self._text.starts, end)
        starts = self._text.starts[max(0, last - _MOST_WORDS_RUN_IN) : last]
        return [start for start in starts if not self._text.splits_a_word(start)]

    def _fitted(self, claim: Claim, entries: Sequence[Entry], floor: int) -> Claim:
        """Move the outer cuts over punctuation, if that makes their passages verbatim."""
        text, cuts = self._text, list(claim.cuts)
        first, end = text.word_range((cuts[0], cuts[-1]))
        before = max(floor, text.ends[first - 1] if first else 0), text.starts[first]
        after = text.ends[end - 1], text.starts[end] if end < len(text.words) else len(text.text)
        starts = [cuts[0], *range(before[0], before[1] + 1)[-_WIDEST_GAP:]]
        ends = [cuts[-1], *range(after[0], after[1] + 1)[:_WIDEST_GAP]]
        # A character that hides must not be cut off.
        starts = starts[:1] if text.suspects.within(before) else starts
        ends = ends[:1] if text.suspects.within(after) else ends

        def is_verbatim(start: int, stop: int, step: int) -> bool:
            return self.digester.is_verbatim((start, stop), entries[step])

        opening, closing = claim.steps[0], claim.steps[-1]
        if opening == closing:
            fits = ((a, b) for a in starts for b in ends if is_verbatim(a, b, opening))
            return Claim(claim.step, next(fits, cuts))
        cuts[0] = next((at for at in starts if is_verbatim(at, cuts[1], opening)), cuts[0])
        cuts[-1] = next((at for at in ends if is_verbatim(cuts[-2], at, closing)), cuts[-1])
        return Claim(claim.step, cuts)
