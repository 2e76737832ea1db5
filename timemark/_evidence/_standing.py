"""From sealed excerpts to what a verdict may say of them. `--check` follows the same rules."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from timemark._evidence._excerpts import Excerpt, own_words, with_excerpts
from timemark._evidence._writer import FEWEST_WORDS_ON_RECORD
from timemark._shared import (
    Finding,
    Record,
    Seam,
    Span,
    merge_spans,
    overlap_length,
    span_length,
    subtract_spans,
)
from timemark._text import Wording

# Where a mark begins and ends is an estimate, so it may reach a little past any text.
_SHARE_HELD_BY_A_REVISION = 0.9


def by_chains(
    finding: Finding, chains: Sequence[Sequence[Excerpt]], sealed_at: datetime
) -> Finding:
    return _settled(with_excerpts(finding, chains), 2, sealed_at)


def by_first_format(finding: Finding, spans: Sequence[Span], sealed_at: datetime) -> Finding:
    seams = tuple(Seam((left[1], right[0]), "unrelated") for left, right in pairwise(spans))
    return _settled(replace(finding, attested_spans=tuple(spans), seams=seams), 1, sealed_at)


def _settled(finding: Finding, receipt_format: int, sealed_at: datetime) -> Finding:
    """A sealed passage counts as marked as well."""
    finding = replace(
        finding,
        spans=tuple(merge_spans([*finding.spans, *finding.attested_spans])),
        sealed_at=sealed_at,
        receipt_format=receipt_format if finding.attested_spans else None,
    )
    if finding.attested_share > 0.5:
        return replace(finding, reason=None)
    return replace(finding, reason="mostly_unsealed" if finding.attested_spans else "not_sealed")


def record_of(window: Record, excerpts: Sequence[Excerpt]) -> Record:
    """`window` names the provider and the times. Before the seal nothing is vouched for."""
    record = replace(window, spans=tuple(excerpt.span for excerpt in excerpts))
    return with_excerpts(record, [excerpts if record.sealed_at else ()])


def is_enough_for_a_record(excerpts: Sequence[Excerpt]) -> bool:
    return own_words(excerpts) >= FEWEST_WORDS_ON_RECORD


def is_revision(text: Wording, later: Record, finding: Finding) -> bool:
    """Whether a later output holds the marked text, with words that the earlier seal lacks."""
    if not (finding.sealed_at and later.provider == finding.provider):
        return False
    unsealed = subtract_spans(finding.spans, finding.attested_spans)
    unexplained = subtract_spans(unsealed, later.attested_spans)
    held = overlap_length(finding.spans, later.attested_spans)
    return (
        later.window_start >= finding.window_start
        and held >= _SHARE_HELD_BY_A_REVISION * span_length(finding.spans)
        and sum(map(text.count, unexplained)) < sum(map(text.count, unsealed))
    )


def revised(finding: Finding, later: Record) -> Finding:
    """The finding keeps only what its own seal vouches for, so a kept key gains nothing by this."""
    if not finding.attested_spans:
        return replace(finding, revision=later)
    return replace(finding, spans=finding.attested_spans, reason=None, revision=later)
