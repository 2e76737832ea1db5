"""Cut a text wherever its standing changes."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from timemark._shared import Attestable, Span, Verdict, subtract_spans
from verify_cli._documents import Part
from verify_cli._reservations import seams

_LETTERS = {"marked": "M", "pending": "H", "wording": "W", "attested": "A", "prompt": "P"}
_SEAM_LABELS = {"omitted": "cut", "reordered": "moved"}


@dataclass(frozen=True)
class Run:
    kind: str
    label: str
    text: str = ""


def cut_runs(text: str, verdict: Verdict, parts: Sequence[Part]) -> Iterator[Run]:
    """Seams, warnings and the starts of a file's parts come as runs without text."""
    signs: dict[int, list[Run]] = {}
    for part in parts if parts[1:] else ():
        signs.setdefault(part.span[0], []).append(Run("part", part.label))
    for seam in seams(verdict):
        signs.setdefault(seam.span[0], []).append(Run("seam", _SEAM_LABELS.get(seam.kind, "seam")))
    for number, warning in enumerate(verdict.warnings, start=1):
        if warning.span:
            signs.setdefault(warning.span[0], []).append(Run("warning", f"warning {number}"))

    claims = list(_claims(verdict))
    edges = sorted({0, len(text), *signs, *(edge for *_, span in claims for edge in span)})
    standing = [("other", "")] * (len(edges) - 1)
    for kind, label, (start, end) in claims:
        first, last = bisect_left(edges, start), bisect_left(edges, end)
        standing[first:last] = [(kind, label)] * (last - first)

    places = sorted(signs)
    stretches = zip(standing, pairwise(edges), strict=True)
    shown = None
    for ((kind, label), _), group in groupby(
        stretches, lambda one: (one[0], bisect_left(places, one[1][0] + 1))
    ):
        spans = [span for _, span in group]
        yield from signs.pop(spans[0][0], ())
        if (run := text[spans[0][0] : spans[-1][1]]).strip():
            yield Run(kind, "" if label == shown else label, run)
            shown = label
        else:
            yield Run("other", "", run)
    yield from (sign for rest in signs.values() for sign in rest)


def _claims(verdict: Verdict) -> Iterator[tuple[str, str, Span]]:
    """The weakest first, since a later one is drawn over it. Of two seals, the earlier wins."""
    subjects: list[tuple[str, Attestable]] = [
        *((str(number), finding) for number, finding in enumerate(verdict.findings, start=1)),
        *((f" R{number}", record) for number, record in enumerate(verdict.records, start=1)),
    ]
    subjects += [
        (f"{n} revised", f.revision) for n, f in enumerate(verdict.findings, 1) if f.revision
    ]
    names = [name if subjects[1:] else "" for name, _ in subjects]
    named = list(zip(names, (subject for _, subject in subjects), strict=True))
    for name, subject in named:
        kind = "marked" if subject in verdict.findings else "pending"
        yield from ((kind, _LETTERS[kind] + name, span) for span in subject.spans)
    for name, subject in sorted(named, key=lambda one: one[1].window_start, reverse=True):
        for kind, spans in (
            ("wording", subtract_spans(subject.attested_spans, subject.verbatim_spans)),
            ("attested", subject.verbatim_spans),
            ("prompt", subject.prompt_spans),
        ):
            yield from ((kind, _LETTERS[kind] + name, span) for span in spans)
