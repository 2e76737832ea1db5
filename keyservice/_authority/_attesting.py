"""Hold a document against the seals: of the windows whose mark it has, and of its leads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import groupby

from keyservice._authority._authority import Authority
from keyservice._authority._leads import Lead
from keyservice._authority._records import SealedText, choose_records, is_settled
from keyservice._authority._sealing import SignedSeal, open_window
from keyservice._authority._store import AlteredSealError
from timemark._evidence import (
    Exhibit,
    Matcher,
    Pieces,
    WindowTree,
    by_chains,
    by_first_format,
    find_coverage,
    find_matches,
    is_revision,
    passages_near,
    prove_chain,
    record_exhibit,
    record_of,
    revised,
    visible_only,
)
from timemark._mark import Dated
from timemark._shared import Finding, Record, WindowKey, overlap_length, span_length
from timemark._text import Passage, cut_passages

# The edge of a mark can reach into a neighbouring text of the same window, but not this far.
_LEAST_SHARE_OF_A_MARK = 0.25


@dataclass
class Held:
    """A finding once its seal is consulted."""

    finding: Finding
    exhibit: Exhibit | None = None
    suits_release_1: bool = False
    """Whether that release would work the same finding out of the exhibit."""


@dataclass(frozen=True)
class Outcome:
    findings: list[Held]
    superseded: list[Finding]
    records: list[SealedText]


class Attester:
    def __init__(self, authority: Authority, pieces: Pieces, *, with_proofs: bool) -> None:
        self._authority = authority
        self._pieces = pieces
        self._text = pieces.text.text
        self._with_proofs = with_proofs
        self._texts: list[SealedText] = []
        self._opened: set[WindowKey] = set()

    def attest(self, dated: Sequence[Dated], leads: Sequence[Lead]) -> Outcome:
        # 1. The windows of the marks. A window's findings share its texts out among them.
        held: dict[int, Held] = {}
        numbered = sorted(enumerate(dated), key=lambda one: one[1].mark.key.commitment)
        for _, group in groupby(numbered, lambda one: one[1].mark.key):
            numbers, marks = zip(*group, strict=True)
            held.update(zip(numbers, self._hold(marks), strict=True))
        findings = [held[number] for number in range(len(dated))]

        # 2. The windows that the index points to.
        for lead in leads:
            if lead.key not in self._opened and not is_settled(
                self._pieces.text, lead, self._texts
            ):
                self._open(lead.provider, lead.start, lead.key)
        self._texts.sort(key=lambda text: (text.record.window_start, text.record.spans))

        # 3. A mark can outlive a revision, which then has a seal of its own.
        superseded = [one for one in findings if self._revise(one)]
        kept = [one for one in findings if not any(one is other for other in superseded)]
        return Outcome(
            kept,
            [one.finding for one in superseded],
            choose_records(self._pieces.text, self._texts),
        )

    @cached_property
    def _first_format_passages(self) -> list[Passage]:
        return cut_passages(self._text)

    def _open(
        self, provider: str, start: int, key: WindowKey
    ) -> tuple[SignedSeal | None, WindowTree, list[SealedText]]:
        signed, tree, batches = open_window(self._authority, key.commitment)
        window = Record(
            provider=provider,
            window_start=datetime.fromtimestamp(start, UTC),
            window_end=datetime.fromtimestamp(start + self._authority.window_seconds, UTC),
            seal_due=datetime.fromtimestamp(self._authority.hold_end(start), UTC),
            sealed_at=datetime.fromisoformat(signed.seal.sealed_at) if signed else None,
            spans=(),
        )
        if signed and not signed.seal.is_for(window):
            raise AlteredSealError
        texts = []
        for match in (
            find_matches(Matcher(self._pieces, key.passage_key), batches) if batches else ()
        ):
            record = replace(record_of(window, match.excerpts), occurrences=match.occurrences)
            exhibit = None
            if signed and self._with_proofs:
                exhibit = record_exhibit(signed.to_json(), key, prove_chain(match, tree))
            # Without its path, which would keep the window's batches in memory.
            texts.append(SealedText(record, replace(match, path=()), exhibit))
        self._opened.add(key)
        self._texts += texts
        return signed, tree, texts

    def _hold(self, marks: Sequence[Dated]) -> list[Held]:
        window = marks[0].finding
        start = int(window.window_start.timestamp())
        signed, tree, texts = self._open(window.provider, start, marks[0].mark.key)
        owned: list[list[SealedText]] = [[] for _ in marks]
        for text in texts:
            overlaps = [overlap_length(text.record.spans, one.finding.spans) for one in marks]
            best = overlaps.index(max(overlaps))
            smaller = min(span_length(text.record.spans), span_length(marks[best].finding.spans))
            if overlaps[best] >= _LEAST_SHARE_OF_A_MARK * smaller:
                text.is_marked = True
                owned[best].append(text)
        if signed is None:
            return [Held(replace(one.finding, reason="seal_pending")) for one in marks]
        return [self._sealed(*pair, signed, tree) for pair in zip(marks, owned, strict=True)]

    def _sealed(
        self, dated: Dated, texts: list[SealedText], signed: SignedSeal, tree: WindowTree
    ) -> Held:
        mark, sealed_at = dated.mark, datetime.fromisoformat(signed.seal.sealed_at)
        exhibit = Exhibit(mark, dated.source.deployment, signed.to_json(), [], [])
        finding = by_chains(dated.finding, [text.match.excerpts for text in texts], sealed_at)
        if tree.receipts:
            passages = self._first_format_passages
            nearby = passages_near(passages, mark.spans)
            coverage = find_coverage(nearby, mark.key, mark.payload, tree.receipts)
            spans = visible_only(self._text, passages, coverage.spans)
            if span_length(spans) >= span_length(finding.attested_spans):
                exhibit.proofs.extend(map(tree.receipt_proof, sorted(coverage.receipts)))
                finding = by_first_format(dated.finding, spans, sealed_at)
                return Held(finding, exhibit, suits_release_1=spans == coverage.spans)
        exhibit.chains.extend(text.exhibit["chain"] for text in texts if text.exhibit)
        return Held(finding, exhibit)

    def _revise(self, held: Held) -> bool:
        """Returns whether the finding gives way to a later one."""
        finding = held.finding
        laters = (t for t in self._texts if is_revision(self._pieces.text, t.record, finding))
        if (later := next(laters, None)) is None:
            return False
        held.finding, held.suits_release_1 = revised(finding, later.record), False
        held.exhibit = held.exhibit and replace(held.exhibit, revision=later.exhibit)
        return later.is_marked and not finding.attested_spans
