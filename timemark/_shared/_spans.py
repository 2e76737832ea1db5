"""Stretches of a text, as character offsets with the end left out."""

from collections.abc import Sequence

Span = tuple[int, int]


def merge_spans(spans: Sequence[Span]) -> list[Span]:
    """The same characters, as ordered spans that do not touch."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged


def span_length(spans: Sequence[Span]) -> int:
    return sum(end - start for start, end in spans)


def subtract_spans(spans: Sequence[Span], removed: Sequence[Span]) -> list[Span]:
    """What is left of ordered `spans`. Those that touch stay apart."""
    left: list[Span] = []
    holes = merge_spans(removed)[::-1]
    for start, end in spans:
        while holes and holes[-1][0] < end:
            left.append((start, holes[-1][0]))
            start = max(start, holes[-1][1])
            if start > end:
                break
            holes.pop()
        left.append((start, end))
    return [(start, end) for start, end in left if start < end]


def overlap_length(spans: Sequence[Span], others: Sequence[Span]) -> int:
    return span_length(spans) - span_length(subtract_spans(spans, others))
