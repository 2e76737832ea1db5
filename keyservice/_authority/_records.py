"""Which of the sealed texts in a document are reported as records: the earliest of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from keyservice._authority._leads import Lead
from timemark._evidence import Match, is_enough_for_a_record
from timemark._shared import Record, Span
from timemark._text import FEWEST_WORDS, Wording


@dataclass(eq=False)
class SealedText:
    """One chain of one window, as the document has it."""

    record: Record
    match: Match
    exhibit: dict[str, Any] | None
    is_marked: bool = False
    """It belongs to a finding."""

    @property
    def verbatim_spans(self) -> list[Span]:
        """Unlike the record's, these are known before the seal."""
        return [span for excerpt in self.match.excerpts for span in excerpt.verbatim_spans]

    def note_occurrences(self, more: int) -> None:
        self.record = replace(self.record, occurrences=self.record.occurrences + more)


def is_settled(text: Wording, lead: Lead, known: Sequence[SealedText]) -> bool:
    """Whether one known excerpt holds all that the lead points to, so that its window can stay
    closed. A lead that repeats a whole earlier text is counted as its occurrence."""
    reach = [(lead.spans[0][0], lead.spans[-1][1])]
    for one in known:
        if not lead.is_strong and _within(text, reach, one.record.spans):
            return True
        is_earlier = one.record.window_start.timestamp() <= lead.start
        # A later output may be the first in which these words were the model's own.
        counts = one.is_marked or is_enough_for_a_record(one.match.excerpts)
        if is_earlier and counts and _within(text, reach, one.verbatim_spans):
            missing = sum(map(text.count, one.record.spans)) - sum(map(text.count, lead.spans))
            one.note_occurrences(missing < FEWEST_WORDS)
            return True
    return False


def choose_records(text: Wording, known: Sequence[SealedText]) -> list[SealedText]:
    """`known` is in time order. A text that adds nothing to an earlier one is left out."""
    shown: list[SealedText] = []
    for one in known:
        if one.is_marked:
            shown.append(one)
        elif is_enough_for_a_record(one.match.excerpts):
            earlier = next((other for other in shown if _repeats(text, one, other)), None)
            if earlier is None:
                shown.append(one)
            elif _within(text, earlier.record.spans, one.record.spans):
                earlier.note_occurrences(one.record.occurrences)
    return [one for one in shown if not one.is_marked]


def _repeats(text: Wording, later: SealedText, earlier: SealedText) -> bool:
    return _within(text, later.record.spans, earlier.record.spans) and _within(
        text, later.verbatim_spans, earlier.verbatim_spans
    )


def _within(text: Wording, spans: Sequence[Span], others: Sequence[Span]) -> bool:
    """Whether each span's words all lie in one of the others."""
    ranges = list(map(text.word_range, others))
    return all(
        any(low <= first and end <= high for low, high in ranges)
        for first, end in map(text.word_range, spans)
    )
