"""What a chain vouches for in a document. The authority and `--check` both judge by this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

from timemark._evidence._chains import FIRST, FROM_PROMPT, LAST, Digester, Entry
from timemark._shared import Attestable, EvidenceError, Seam, SeamKind, Span
from timemark._text import FEWEST_WORDS, Wording, trimmed

Subject = TypeVar("Subject", bound=Attestable)


class Claim(NamedTuple):
    """The passages between these cuts of a document are a chain's entries from `step` on."""

    step: int
    cuts: Sequence[int]

    @property
    def steps(self) -> range:
        return range(self.step, self.step + len(self.cuts) - 1)


@dataclass(frozen=True)
class Excerpt:
    span: Span
    steps: range
    verbatim_spans: list[Span]
    prompt_spans: list[Span]
    own_words: dict[int, int]
    """For each step that is not from the prompt, its number of words."""
    is_complete: bool


def judge(digester: Digester, entries: Sequence[Entry | None], claim: Claim) -> Excerpt:
    """An entry is None where a proof steps over it. `EvidenceError` unless the claim holds."""
    text, cuts = digester.text, claim.cuts
    passages = list(pairwise(cuts))
    shown = [entry for entry in entries[claim.step : claim.steps.stop] if entry]

    # 1. The cuts are in order, and fall between words.
    is_sound = claim.step >= 0 and 0 < len(passages) == len(shown)
    is_sound = is_sound and cuts[0] >= 0 and cuts[-1] <= len(text.text)
    is_sound = is_sound and all(start < end for start, end in passages)
    is_sound = is_sound and not any(map(text.splits_a_word, cuts))
    # 2. Each passage has its entry's wording, and is verbatim if it has characters that hide.
    is_sound = is_sound and all(map(digester.matches, passages, shown))
    # 3. There are enough words that can be seen.
    if not (is_sound and text.count((cuts[0], cuts[-1])) >= FEWEST_WORDS):
        raise EvidenceError("The receipts do not cover the passages that the verdict says they do.")

    copied = [bool(entry.flags & FROM_PROMPT) for entry in shown]
    return Excerpt(
        trimmed(text.text, (cuts[0], cuts[-1])),
        claim.steps,
        _runs(text, passages, list(map(digester.is_verbatim, passages, shown))),
        _runs(text, passages, copied),
        {
            step: text.count(passage)
            for step, passage, is_copied in zip(claim.steps, passages, copied, strict=True)
            if not is_copied
        },
        bool(shown[0].flags & FIRST and shown[-1].flags & LAST),
    )


def own_words(excerpts: Sequence[Excerpt]) -> int:
    """Of one chain. A passage that the document repeats counts once."""
    return sum({s: words for e in excerpts for s, words in e.own_words.items()}.values())


def with_excerpts(subject: Subject, chains: Sequence[Sequence[Excerpt]]) -> Subject:
    """A finding or record with what these chains vouch for. No two spans are ever merged."""
    placed = [(excerpt, chain) for chain, excerpts in enumerate(chains) for excerpt in excerpts]
    placed.sort(key=lambda one: one[0].span)
    if any(left.span[1] > right.span[0] for (left, _), (right, _) in pairwise(placed)):
        raise EvidenceError("Two attested spans overlap.")
    return replace(
        subject,
        attested_spans=tuple(excerpt.span for excerpt, _ in placed),
        verbatim_spans=tuple(span for excerpt, _ in placed for span in excerpt.verbatim_spans),
        prompt_spans=tuple(span for excerpt, _ in placed for span in excerpt.prompt_spans),
        seams=tuple(
            Seam((left.span[1], right.span[0]), _kind(left, right) if one == two else "unrelated")
            for (left, one), (right, two) in pairwise(placed)
        ),
        complete=any(excerpt.is_complete for excerpt, _ in placed),
    )


def _kind(left: Excerpt, right: Excerpt) -> SeamKind:
    skipped = right.steps.start - left.steps.stop
    return "reordered" if skipped < 0 else "omitted" if skipped else "inserted"


def _runs(text: Wording, passages: list[Span], chosen: list[bool]) -> list[Span]:
    groups = groupby(zip(chosen, passages, strict=True), key=lambda pair: pair[0])
    runs = ([passage for _, passage in group] for is_chosen, group in groups if is_chosen)
    return [trimmed(text.text, (run[0][0], run[-1][1])) for run in runs]
