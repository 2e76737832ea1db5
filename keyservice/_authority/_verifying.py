"""Answer a verifier: date the text, hold it against the seals, and log what was asked."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import sqlalchemy as sa

from keyservice._authority._attesting import Attester, Outcome
from keyservice._authority._authority import Authority
from keyservice._authority._gaps import note_gaps
from keyservice._authority._leads import find_leads
from keyservice._authority._search_space import load_calendar
from keyservice._authority._store import Change, tables
from keyservice._authority._writers import find_writers
from timemark._evidence import (
    Pieces,
    bundle_content,
    fingerprint,
    sign_bundle,
)
from timemark._mark import Period, Progress, Query, SearchSpace, date_text
from timemark._shared import Custody, Finding, InputError, Verdict, format_time

_LONGEST_REASON = 1000


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How one caller is answered. Whether they may call at all is decided before."""

    actor: str
    custody: Custody
    authority_name: str | None = None
    looks_up_records: bool = True
    bundles_hold_keys: bool = True
    bundle_format: int = 2
    logs_text_hash: bool = True
    takes_partial: bool = True
    """Whether the caller can tell a search that was cut short from one that found nothing."""


@dataclass(frozen=True)
class Verifier:
    authority: Authority
    terms: Terms
    threads: int | None = None

    def verify(self, query: Query, progress: Progress | None = None) -> Verdict:
        verdict, _ = self._examine(query, progress, with_proofs=False)
        with self.authority.ledger.change() as change:
            self._record(change, "verified", query, verdict)
        return verdict

    def bundle(self, query: Query, progress: Progress | None = None) -> dict[str, Any]:
        verdict, outcome = self._examine(query, progress, with_proofs=True)
        is_current = self.terms.bundle_format > 1
        exhibits = [
            held.exhibit
            if self.terms.bundles_hold_keys and (is_current or held.suits_release_1)
            else None
            for held in outcome.findings
        ]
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
        others = [text.exhibit for text in outcome.records] if is_current else None
        content = bundle_content(
            query.subject, verdict, exhibits, others, issued_at=change.clock_time
        )
        return sign_bundle(content, self.authority.public_key, self.authority.sign)

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        if not (reason.strip() and len(reason) <= _LONGEST_REASON):
            raise InputError(
                f"State the reason for the disclosure, in 1 to {_LONGEST_REASON} characters."
            )
        with self.authority.ledger.change() as change:
            # Once this time is on record, no replica takes a receipt for a key disclosed below.
            latest_start = int(change.advance_clock()) - self.authority.hold_end(0)
        space = load_calendar(self.authority, period, before=latest_start + 1).written_out()
        with self.authority.ledger.change() as change:
            ranges = [(e.provider, int(e.starts[0]), int(e.starts[-1])) for e in space.entries]
            for provider, first, last in ranges:
                _note_disclosure(change, provider, first, last)
            keys = [[provider, *map(format_time, starts)] for provider, *starts in ranges]
            change.record(self.terms.actor, "disclosed", reason=reason, keys_disclosed=keys)
        return space

    def _examine(
        self, query: Query, progress: Progress | None, *, with_proofs: bool
    ) -> tuple[Verdict, Outcome]:
        authority, subject = self.authority, query.subject
        pieces_of = cache(Pieces)
        looks_up = isinstance(subject, str) and self.terms.looks_up_records
        leads = find_leads(authority, pieces_of(str(subject)), query.period) if looks_up else []
        verdict, dated = date_text(
            query,
            load_calendar(authority, query.period),
            self.terms.custody,
            progress,
            self.threads,
            hints={(lead.provider, lead.start): lead.spans for lead in leads},
            writers=find_writers(authority, leads, pieces_of(str(subject))) if leads else None,
        )
        if verdict.reason == "search_incomplete" and not self.terms.takes_partial:
            raise InputError(
                "This search is too large to finish, and the part that was searched holds no "
                "mark. Narrow it with --from, --to or --provider, or upgrade TimeMark."
            )

        text = subject if isinstance(subject, str) else verdict._decoded_text or ""
        outcome = Attester(authority, pieces_of(text), with_proofs=with_proofs).attest(dated, leads)
        if not self.terms.looks_up_records:
            outcome = replace(outcome, records=[])
        verdict = replace(
            verdict,
            findings=tuple(
                replace(held.finding, key_disclosed=self._was_disclosed(held.finding))
                for held in outcome.findings
            ),
            searched=replace(verdict.searched, records=looks_up),
            superseded=tuple(outcome.superseded),
            records=tuple(text.record for text in outcome.records),
            authority_name=self.terms.authority_name,
            authority_fingerprint=fingerprint(authority.public_key),
        )
        return note_gaps(authority, verdict, query.period), outcome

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
        digest = hashlib.sha256(str(query.subject).encode()).hexdigest()
        change.record(
            self.terms.actor,
            event,
            text_sha256=digest if self.terms.logs_text_hash else None,
            searched=verdict.to_json()["searched"],
            verdict=verdict.verdict,
            windows=[[f.provider, format_time(f.window_start)] for f in verdict.findings],
            records=[[r.provider, format_time(r.window_start)] for r in verdict.records],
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
