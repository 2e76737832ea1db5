"""What stands beside the headline: all that keeps a text from being one sealed whole."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from timemark._shared import Attestable, Seam, Span, Verdict, merge_spans, subtract_spans
from timemark._text import trimmed, visible_words
from verify_cli._phrases import characters, count

_QUOTED_CHARACTERS = 60
_MOST_PLACES = 8


class Reservation(NamedTuple):
    tag: str
    """A few words, for the headline."""
    sentence: str


def reservations(verdict: Verdict, text: str) -> list[Reservation]:
    found = list(_about_the_text(verdict, text))
    if warnings := verdict.warnings:
        found.append(Reservation(count(len(warnings), "warning"), ""))
    return found


def seams(verdict: Verdict) -> list[Seam]:
    """Those inside a finding or record, and those between two. None that one excerpt spans."""
    subjects = _subjects(verdict)
    spans = sorted({span for subject in subjects for span in subject.attested_spans})
    outermost: list[Span] = []
    for start, end in sorted(spans, key=lambda span: (span[0], -span[1])):
        if not outermost or end > outermost[-1][1]:
            outermost.append((start, end))
    kinds = {seam.span: seam.kind for subject in subjects for seam in subject.seams}
    gaps = [(min(left[1], right[0]), right[0]) for left, right in pairwise(outermost)]
    return [Seam(gap, kinds.get(gap, "unrelated")) for gap in gaps]


def _subjects(verdict: Verdict) -> list[Attestable]:
    revisions = (finding.revision for finding in verdict.findings if finding.revision)
    return [*verdict.findings, *revisions, *verdict.records]


def _about_the_text(verdict: Verdict, text: str) -> Iterator[Reservation]:
    subjects = _subjects(verdict)
    attested = merge_spans([span for subject in subjects for span in subject.attested_spans])
    if not attested:
        return

    def with_words(spans: list[Span]) -> list[Span]:
        return [trimmed(text, span) for span in spans if visible_words(text[slice(*span)])]

    every_seam = seams(verdict)
    if moved := [seam for seam in every_seam if seam.kind == "reordered"]:
        yield Reservation(
            "reordered",
            f"Passages are repeated, or not in the order in which they were sealed, {_at(moved)}.",
        )
    if every_seam:
        yield Reservation(
            count(len(every_seam), "seam"),
            f"The attested text is not one unbroken excerpt. It is joined {_at(every_seam)}, "
            "where something may have been left out, added or changed.",
        )
    if unsealed := with_words(subtract_spans([(0, len(text))], attested)):
        between = [span for span in unsealed if attested[0][0] < span[0] < attested[-1][1]]
        places = {"between": between, "beside": len(unsealed) - len(between)}
        where = " and ".join(place for place, is_there in places.items() if is_there)
        words = sum(visible_words(text[slice(*span)]) for span in unsealed)
        example = " ".join(text[slice(*(between or unsealed)[0])][: 4 * _QUOTED_CHARACTERS].split())
        if len(example) > _QUOTED_CHARACTERS:
            example = example[:_QUOTED_CHARACTERS] + "…"
        yield Reservation(
            f"unsealed text {where}",
            f"No seal covers {count(words, 'word')} {where} the attested passages, such as "
            f"“{example}” ({characters(unsealed)}).",
        )
    verbatim = [span for subject in subjects for span in subject.verbatim_spans]
    first_format = [s for f in verdict.findings if f.receipt_format == 1 for s in f.attested_spans]
    if first_format:
        yield Reservation(
            "format 1",
            "Format 1 receipts vouch for order only between neighbouring passages, and not for "
            "capitals or punctuation.",
        )
    if loose := with_words(subtract_spans(attested, verbatim + first_format)):
        yield Reservation(
            "partly by wording only",
            "Capitals or punctuation differ from what was sealed, which can change the meaning "
            f"({characters(loose)}).",
        )
    # An earlier output of the provider's own is no news in a later prompt.
    own = [s for one in subjects for s in subtract_spans(one.attested_spans, one.prompt_spans)]
    if given := with_words(subtract_spans(attested, own)):
        yield Reservation(
            "partly from the prompt",
            "The provider had been given some of these passages, so they are not shown to be "
            f"generated ({characters(given)}).",
        )


def _at(joins: list[Seam]) -> str:
    places = ", ".join(f"{seam.span[0]:,}" for seam in joins[:_MOST_PLACES])
    return f"after character {places}" + (" and others" if joins[_MOST_PLACES:] else "")
