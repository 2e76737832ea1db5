"""Stretches of a text, as character offsets with the end left out."""

Span = tuple[int, int]


def merge_spans(spans: list[Span]) -> list[Span]:
    """The same characters, as ordered spans that do not touch."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged


def span_length(spans: list[Span] | tuple[Span, ...]) -> int:
    return sum(end - start for start, end in spans)
