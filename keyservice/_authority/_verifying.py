"""Answer a verifier: date the text, hold it against the seals, and log what was asked."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._sealing import AlteredSealError, open_seal, seal_if_due
from keyservice._authority._search_space import load_search_space
from keyservice._authority._store import Change, tables
from timemark._evidence import (
    Exhibit,
    attested,
    bundle_content,
    find_coverage,
    passages_near,
    sign_bundle,
)
from timemark._mark import KeyList, Period, Progress, Query, SearchSpace, date_text
from timemark._shared import Custody, Finding, InputError, Verdict, format_time
from timemark._text import cut_passages

_LONGEST_REASON = 1000


@dataclass(frozen=True, kw_only=True)
class Verifier:
    """The authority as one caller meets it. Whether they may call at all is decided before."""

    authority: Authority
    actor: str
    custody: Custody
    bundles_hold_keys: bool = True
    processes: int | None = None

    def verify(self, query: Query, progress: Progress | None = None) -> Verdict:
        verdict, _ = self._examine(query, progress)
        with self.authority.ledger.change() as change:
            self._record(change, "verified", query, verdict)
        return verdict

    def bundle(self, query: Query, progress: Progress | None = None) -> dict[str, Any]:
        verdict, exhibits = self._examine(query, progress)
        if not self.bundles_hold_keys:
            exhibits = [None] * len(exhibits)
        with self.authority.ledger.change() as change:
            disclosed = {
                (finding.provider, int(finding.window_start.timestamp()))
                for finding, exhibit in zip(verdict.findings, exhibits, strict=True)
                if exhibit
            }
            for provider, start in sorted(disclosed):
                _note_disclosure(change, provider, start, start)
            keys = [[provider, format_time(start)] for provider, start in sorted(disclosed)]
            self._record(change, "bundled", query, verdict, keys_disclosed=keys)
        content = bundle_content(query.subject, verdict, exhibits, issued_at=change.clock_time)
        return sign_bundle(content, self.authority.public_key, self.authority.sign)

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        if not (reason.strip() and len(reason) <= _LONGEST_REASON):
            raise InputError(
                f"State the reason for the disclosure, in 1 to {_LONGEST_REASON} characters."
            )
        with self.authority.ledger.change() as change:
            # Once this time is on record, no replica takes a receipt for a key disclosed below.
            latest_start = int(change.advance_clock()) - self.authority.hold_end(0)
        space = load_search_space(self.authority, period, latest_start=latest_start)
        with self.authority.ledger.change() as change:
            ranges = [(e.provider, int(e.starts[0]), int(e.starts[-1])) for e in space.entries]
            for provider, first, last in ranges:
                _note_disclosure(change, provider, first, last)
            keys = [[provider, *map(format_time, starts)] for provider, *starts in ranges]
            change.record(self.actor, "disclosed", reason=reason, keys_disclosed=keys)
        # Plain keys, because a day's seed would also give the windows still to come.
        entries = [replace(e, keys=KeyList([key.secret for key in e.keys])) for e in space.entries]
        return replace(space, entries=entries)

    def _examine(
        self, query: Query, progress: Progress | None
    ) -> tuple[Verdict, list[Exhibit | None]]:
        space = load_search_space(self.authority, query.period)
        verdict, dated = date_text(query, space, self.custody, progress, self.processes)
        passages_of = cache(cut_passages)
        # Findings come in time order, so those of one window are neighbours.
        seal_of = lru_cache(maxsize=2)(partial(open_seal, self.authority))
        findings: list[Finding] = []
        exhibits: list[Exhibit | None] = []
        for one in dated:
            mark = one.mark
            finding = replace(one.finding, key_disclosed=self._was_disclosed(one.finding))
            seal_if_due(self.authority, mark.key.commitment)
            if (sealed := seal_of(mark.key.commitment)) is None:
                findings.append(replace(finding, reason="seal_pending"))
                exhibits.append(None)
                continue
            signed, tree = sealed
            if not signed.seal.is_for(finding):
                raise AlteredSealError
            nearby = passages_near(passages_of(one.text), mark.spans)
            coverage = find_coverage(nearby, mark.key, mark.payload, tree)
            findings.append(attested(finding, coverage, signed.seal))
            proofs = [tree.proof(receipt) for receipt in sorted(coverage.receipts)]
            exhibits.append(Exhibit(mark, one.source.deployment, signed.to_json(), proofs))
        return replace(verdict, findings=tuple(findings)), exhibits

    def _was_disclosed(self, finding: Finding) -> bool:
        columns, start = tables.disclosures.c, int(finding.window_start.timestamp())
        covering = sa.select(columns.id).where(
            columns.provider_id == _provider_id(finding.provider),
            columns.first_start <= start,
            columns.last_start >= start,
        )
        with self.authority.database.read() as connection:
            return connection.scalar(covering.limit(1)) is not None

    def _record(
        self, change: Change, event: str, query: Query, verdict: Verdict, **details: Any
    ) -> None:
        change.record(
            self.actor,
            event,
            text_sha256=hashlib.sha256(str(query.subject).encode()).hexdigest(),
            searched=verdict.to_json()["searched"],
            verdict=verdict.verdict,
            windows=[[f.provider, format_time(f.window_start)] for f in verdict.findings],
            **details,
        )


def _provider_id(name: str) -> sa.ScalarSelect[Any]:
    columns = tables.principals.c
    return (
        sa.select(columns.id)
        .where(columns.role == "provider", columns.name == name)
        .scalar_subquery()
    )


def _note_disclosure(change: Change, provider: str, first: int, last: int) -> None:
    change.insert(
        tables.disclosures, provider_id=_provider_id(provider), first_start=first, last_start=last
    )
