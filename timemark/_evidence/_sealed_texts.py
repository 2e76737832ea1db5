"""Find, among all the chains of one window, those of which a document holds excerpts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from timemark._evidence._batch import Batch, Node
from timemark._evidence._chains import LAST
from timemark._evidence._excerpts import Claim, Excerpt, judge
from timemark._evidence._matching import Matcher
from timemark._shared import Span, span_length

# A million answers can share a passage, and a provider can make up any number of branches.
_MOST_TEXTS_FOR_A_PASSAGE = 4
_MOST_ENTRIES_IN_A_TEXT = 200_000
_MOST_BRANCHES = 12


@dataclass(frozen=True)
class Match:
    """One chain, and its excerpts in the document."""

    path: Sequence[Node] = field(repr=False)
    claims: Sequence[Claim]
    excerpts: Sequence[Excerpt]
    occurrences: int
    """How many of the window's texts hold all the document's passages that this one does."""

    @property
    def spans(self) -> list[Span]:
        return [excerpt.span for excerpt in self.excerpts]


def find_matches(matcher: Matcher, batches: Sequence[Batch]) -> list[Match]:
    """The best first. No character is in two of them."""
    if not (batches and matcher.pieces):
        return []
    texts, digests = _hits(matcher, batches)
    taken = bytearray(len(matcher.digester.text.text))
    offers = [
        (path, text)
        for text in _likeliest(texts, digests)
        for path in _branches(matcher, batches, text)
    ]
    laid = [_lay(matcher, path, taken) for path, _ in offers]
    ranks = _ranks(matcher, [text for _, text in offers], [excerpts for _, excerpts in laid])
    matches = []
    for index in sorted(range(len(offers)), key=ranks.__getitem__, reverse=True):
        (path, text), (claims, excerpts) = offers[index], laid[index]
        if any(taken.find(1, *excerpt.span) >= 0 for excerpt in excerpts):
            claims, excerpts = _lay(matcher, path, taken)
            # Fitted to its punctuation, an excerpt can still reach into its neighbour.
            apart = [taken.find(1, *excerpt.span) < 0 for excerpt in excerpts]
            claims, excerpts = list(compress(claims, apart)), list(compress(excerpts, apart))
        if excerpts:
            for start, end in (excerpt.span for excerpt in excerpts):
                taken[start:end] = b"\1" * (end - start)
            shown = {path[step].entry.wording for claim in claims for step in claim.steps}
            matches.append(Match(path, claims, excerpts, _holders(texts, digests, text, shown)))
    return matches


def _numbers(digests: Sequence[bytes] | NDArray[np.void]) -> NDArray[np.uint64]:
    """Half of each digest, which is enough to look for it."""
    return np.array(digests, "V16").view(np.uint64)[::2]


def _hits(
    matcher: Matcher, batches: Sequence[Batch]
) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """Each distinct pair of a text and a wording that it shares with the document."""
    wanted = np.sort(_numbers(list(matcher.pieces)))
    pairs = []
    for batch in batches:
        digests = _numbers(batch.entries["wording"])
        is_hit = wanted.take(np.searchsorted(wanted, digests), mode="clip") == digests
        if is_hit.any():
            texts = np.repeat(batch.segments["text"], batch.segments["entries"])
            pairs.append(np.stack([texts[is_hit].astype(np.uint64), digests[is_hit]]))
    both = np.concatenate(pairs, axis=1) if pairs else np.empty((2, 0), np.uint64)
    both = both[:, np.lexsort(both)]
    is_new = np.append(True, (both[:, 1:] != both[:, :-1]).any(axis=0))[: both.shape[1]]
    return both[0, is_new], both[1, is_new]


def _likeliest(texts: NDArray[np.uint64], digests: NDArray[np.uint64]) -> list[int]:
    """For each wording, the few texts that share the most with the document."""
    _, text_of, shared = np.unique(texts, return_inverse=True, return_counts=True)
    order = np.lexsort((-shared[text_of], digests))
    place = np.arange(len(order)) - np.searchsorted(digests[order], digests[order])
    return list(dict.fromkeys(texts[order][place < _MOST_TEXTS_FOR_A_PASSAGE].tolist()))


def _holders(
    texts: NDArray[np.uint64], digests: NDArray[np.uint64], text: int, shown: set[bytes]
) -> int:
    needed = np.intersect1d(digests[texts == text], _numbers(list(shown)))
    _, held = np.unique(texts[np.isin(digests, needed)], return_counts=True)
    return max(1, int(np.count_nonzero(held == len(needed))))


def _branches(matcher: Matcher, batches: Sequence[Batch], text: int) -> Iterator[list[Node]]:
    """The ways through one text's chains that meet the most of the document's passages."""
    every_node = (node for batch in batches for node in batch.nodes(text))
    nodes = {node.link: node for node in islice(every_node, _MOST_ENTRIES_IN_A_TEXT)}
    following: dict[bytes, list[Node]] = {}
    for node in nodes.values():
        following.setdefault(node.after, []).append(node)

    tips: list[tuple[int, int, Node]] = []
    # A batch that was lost leaves a chain in pieces, each with a root of its own.
    waiting = [(0, node) for node in nodes.values() if node.after not in nodes]
    while waiting:
        met, node = waiting.pop()
        met += node.entry.wording in matcher.pieces
        waiting += ((met, later) for later in following.get(node.link, ()))
        if met and node.link not in following:
            tips.append((met, node.entry.flags & LAST, node))

    tips.sort(key=lambda tip: tip[:2], reverse=True)
    for _, _, tip in tips[:_MOST_BRANCHES]:
        path = [tip]
        while earlier := nodes.get(path[-1].after):
            path.append(earlier)
        yield path[::-1]


def _lay(matcher: Matcher, path: list[Node], taken: bytearray) -> tuple[list[Claim], list[Excerpt]]:
    entries = [node.entry for node in path]
    claims = matcher.claims(entries, taken)
    return claims, [judge(matcher.digester, entries, claim) for claim in claims]


def _ranks(matcher: Matcher, texts: list[int], laid: list[list[Excerpt]]) -> list[tuple[int, ...]]:
    """Of equal fits, a text whose words are its own comes before one that was asked to repeat
    them. Within a text it is the reverse: a passage that was streamed early can lack the flag that
    its context later gave it."""
    fits = [_fit(matcher, excerpts) for excerpts in laid]
    copied = [sum(span_length(one.prompt_spans) for one in excerpts) for excerpts in laid]
    most = dict(sorted(zip(zip(texts, fits, strict=True), copied, strict=True)))
    return [
        (*fit, -most[text, fit], own) for text, fit, own in zip(texts, fits, copied, strict=True)
    ]


def _fit(matcher: Matcher, excerpts: list[Excerpt]) -> tuple[int, ...]:
    text = matcher.digester.text
    ranges = [text.word_range(excerpt.span) for excerpt in excerpts]
    return (
        span_length(ranges),
        -len(excerpts),
        sum(span_length(excerpt.verbatim_spans) for excerpt in excerpts),
        any(excerpt.is_complete for excerpt in excerpts),
    )
