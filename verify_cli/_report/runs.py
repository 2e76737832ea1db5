"""Cut a text wherever its standing changes."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

from timemark._shared import Attestable, Span, Verdict, subtract_spans
from timemark._text import visible_words
from verify_cli._documents import Part
from verify_cli._reservations import seams


class Kind(NamedTuple):
    tag: str
    title: str
    """Empty for a sign, which stands between two characters and has no text of its own."""
    meaning: str


KINDS = {
    "attested": Kind(
        "A", "Attested", "these words, in this order and so spelled, are under the seal."
    ),
    "wording": Kind(
        "W",
        "Attested by wording",
        "the words are under the seal, but capitals and punctuation are not vouched for.",
    ),
    "prompt": Kind(
        "P",
        "From the prompt",
        "under the seal, but the provider had been given this passage, or most of it.",
    ),
    "marked": Kind(
        "M", "Marked only", "within the mark, but not under the seal. It may have been changed."
    ),
    "pending": Kind(
        "H", "Handed in", "the authority has receipts for it, but has not sealed them yet."
    ),
    "other": Kind("N", "Not dated", "nothing is said about it."),
    "inserted": Kind("added", "", "The sealed text went straight on to the next attested passage."),
    "omitted": Kind("cut", "", "The sealed text had other passages here."),
    "reordered": Kind("moved", "", "The next attested passage is repeated, or out of its order."),
    "unrelated": Kind("seam", "", "No seal shows that the next attested passage followed here."),
    "warning": Kind("warning", "", "The warning with this number is about this place."),
    "part": Kind("source", "", "Where in the file the text that follows came from."),
}


@dataclass(frozen=True)
class Run:
    kind: str
    label: str
    """Empty if it would repeat the last."""
    text: str = ""


def cut_runs(text: str, verdict: Verdict, parts: Sequence[Part]) -> Iterator[Run]:
    """Seams, warnings and the starts of a file's parts come as runs without text."""
    signs: dict[int, list[Run]] = {}
    for place, sign in _signs(text, verdict, parts):
        signs.setdefault(place, []).append(sign)

    claims = list(_claims(verdict))
    edges = sorted({0, len(text), *signs, *(edge for *_, span in claims for edge in span)})
    standing = [("other", KINDS["other"].tag if claims else "")] * (len(edges) - 1)
    for kind, name, (start, end) in claims:
        first, last = bisect_left(edges, start), bisect_left(edges, end)
        standing[first:last] = [(kind, KINDS[kind].tag + name)] * (last - first)

    places = sorted(signs)
    stretches = zip(standing, pairwise(edges), strict=True)
    shown = None
    for ((kind, label), _), group in groupby(
        stretches, lambda one: (one[0], bisect_left(places, one[1][0] + 1))
    ):
        spans = [span for _, span in group]
        yield from signs.pop(spans[0][0], ())
        run = text[spans[0][0] : spans[-1][1]]
        before, words = run[: len(run) - len(run.lstrip())], run.strip()
        # A tag goes with its first word, and not at the end of the line before.
        pieces = [Run("space", "", before)]
        if words:
            is_news = label != shown and (kind != "other" or visible_words(words))
            pieces.append(Run(kind, label if is_news else "", words))
            shown = label if is_news else shown
        pieces.append(Run("space", "", run[len(before) + len(words) :]))
        yield from (piece for piece in pieces if piece.text)
    yield from (sign for rest in signs.values() for sign in rest)


def _signs(text: str, verdict: Verdict, parts: Sequence[Part]) -> Iterator[tuple[int, Run]]:
    for seam in seams(verdict):
        yield seam.span[0], Run(seam.kind, KINDS[seam.kind].tag)
    for part in parts:
        yield part.span[0], Run("part", part.label)
    # Or what follows an attachment would seem to belong to it.
    for start, end in subtract_spans([(0, len(text))], [part.span for part in parts]):
        if start and (body := text[start:end].lstrip()):
            yield end - len(body), Run("part", "main text")
    for number, warning in enumerate(verdict.warnings, start=1):
        if warning.span:
            yield warning.span[0], Run("warning", f"warning {number}")


def _claims(verdict: Verdict) -> Iterator[tuple[str, str, Span]]:
    """The weakest first, since a later one is drawn over it. Of two seals, the earlier wins."""
    subjects: list[tuple[str, Attestable]] = [
        *((str(number), finding) for number, finding in enumerate(verdict.findings, start=1)),
        *((f" R{number}", record) for number, record in enumerate(verdict.records, start=1)),
    ]
    subjects += [
        (f"{n} revised", f.revision) for n, f in enumerate(verdict.findings, 1) if f.revision
    ]
    named = [(name if subjects[1:] else "", subject) for name, subject in subjects]
    for name, subject in named:
        kind = "marked" if subject in verdict.findings else "pending"
        yield from ((kind, name, span) for span in subject.spans)
    # Within one window a finding comes before its revision, so it is drawn after it.
    for name, subject in sorted(named, key=lambda one: one[1].window_start)[::-1]:
        for kind, spans in (
            ("wording", subtract_spans(subject.attested_spans, subject.verbatim_spans)),
            ("attested", subject.verbatim_spans),
            ("prompt", subject.prompt_spans),
        ):
            yield from ((kind, name, span) for span in spans)
