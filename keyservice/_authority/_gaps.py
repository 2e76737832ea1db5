"""Notice that the database has gone back, and go on only once the gap is on public record."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import OPERATOR, Authority
from keyservice._authority._leasing import check_not_behind
from keyservice._authority._seal_log import newest_checkpoint, tree_in
from keyservice._authority._store import Change, Row, tables
from timemark._evidence import Checkpoint, canonical, statement_digest
from timemark._mark import Period
from timemark._shared import (
    EvidenceError,
    Gap,
    InputError,
    Verdict,
    format_time,
)

GAP_FORMAT = "timemark-gap/1"
_LONGEST_REASON = 1000

_windows = tables.windows.c
_IS_OPEN = (_windows.sealed == sa.false()) & ~_windows.void


@dataclass(frozen=True)
class Loss:
    start: int
    end: int
    seals_kept: int
    contradicted_by: str | None
    windows: list[int]
    """Open here, but old enough to have been sealed in the lost period."""


def oldest_open_window(connection: sa.Connection) -> int | None:
    oldest = sa.select(_windows.start).where(_IS_OPEN).order_by(_windows.start).limit(1)
    start: int | None = connection.scalar(oldest)
    return start


def complete_until(authority: Authority) -> int:
    """If the database as it stands is a backup, no earlier window has lost anything."""
    with authority.database.read() as connection:
        return _complete_until(authority, connection, authority.ledger.state(connection))


def _complete_until(authority: Authority, connection: sa.Connection, state: Row) -> int:
    made_at = connection.scalar(sa.select(sa.func.min(tables.roots.c.created_at)))
    acted_at: int = state["clock_floor"] or made_at or 0
    start = acted_at - acted_at % authority.window_seconds
    return min(start, oldest_open_window(connection) or start)


def contradicts(authority: Authority, note: str) -> bool:
    """Whether this authority signed that checkpoint, and its database knows nothing of it."""
    try:
        seen = Checkpoint.verified(note, authority.public_key)
    except EvidenceError:
        return False
    own = Checkpoint.read(newest_checkpoint(authority))
    if seen.era != own.era:
        # What an earlier era lost is on record.
        return seen.era > own.era
    with authority.database.read() as connection:
        return seen.size > own.size or tree_in(connection).root(seen.size) != seen.root


def halt_if_contradicted(authority: Authority, note: str, lost_from: int | None = None) -> None:
    """From then on no replica signs anything, also after a restart."""
    if not contradicts(authority, note):
        return
    with authority.ledger.change() as change:
        state, seen = change.state, Checkpoint.read(note)
        if state["contradicted_by"] or seen.era < Checkpoint.read(state["checkpoint"]).era:
            return
        at_the_latest = _complete_until(authority, change.connection, state)
        state.update(contradicted_by=note, lost_from=min(at_the_latest, lost_from or at_the_latest))
        change.record("authority", "contradicted", checkpoint=note)


def plan_gap(authority: Authority, since: int | None = None) -> Loss:
    newest_checkpoint(authority)
    with authority.ledger.change() as change:
        return _plan(authority, change, since)


def acknowledge_gap(authority: Authority, reason: str, since: int | None = None) -> Loss:
    """Sign what was lost, and begin a new era. It reuses no origin and no sequence number, and
    seals no window that the lost period may have sealed."""
    if not (reason.strip() and len(reason) <= _LONGEST_REASON and reason.isprintable()):
        raise InputError(f"State the reason, in 1 to {_LONGEST_REASON} printable characters.")
    newest_checkpoint(authority)
    with authority.ledger.change() as change:
        loss, state = _plan(authority, change, since), change.state
        old = Checkpoint.read(state["checkpoint"])
        seen = Checkpoint.read(loss.contradicted_by) if loss.contradicted_by else old
        # Nobody knows how far the lost seals were numbered, but not to the time in milliseconds.
        era = max(1000 * loss.end, *(one.era + one.size + 1 for one in (old, seen)))
        statement = {
            "format": GAP_FORMAT,
            "era": era,
            "from": format_time(loss.start),
            "to": format_time(loss.end),
            "kept": state["checkpoint"],
            "contradicted_by": loss.contradicted_by,
            "reason": reason,
        }
        sign = authority.sign_even_if_halted
        change.insert(
            tables.gaps,
            id=era,
            statement=canonical(statement).decode(),
            signature=sign(statement_digest("gap", statement)),
        )
        for window in loss.windows:
            change.update(tables.windows, window, sealed=True)
        note = replace(old, era=era).signed(sign)
        state.update(checkpoint=note, contradicted_by=None, lost_from=None)
        change.advance_clock()
        shown = {name: statement[name] for name in ("era", "from", "to", "reason")}
        change.record(OPERATOR, "gap_acknowledged", **shown, windows_closed=len(loss.windows))
    return loss


def _plan(authority: Authority, change: Change, since: int | None) -> Loss:
    connection, state = change.connection, change.state
    check_not_behind(change.clock_time, state["clock_floor"])
    now = max(int(change.clock_time), state["clock_floor"])
    start = state["lost_from"] or _complete_until(authority, connection, state)
    if since is not None:
        # Windows that were open at that time have lost receipts too.
        start = min(start, since - authority.hold_end(0))
    ended = sa.select(_windows.id).where(_IS_OPEN, _windows.start <= now - authority.hold_end(0))
    size = Checkpoint.read(state["checkpoint"]).size
    return Loss(start, now, size, state["contradicted_by"], list(connection.scalars(ended)))


def list_gaps(authority: Authority) -> list[dict[str, Any]]:
    with authority.database.read() as connection:
        rows = connection.execute(tables.gaps.select().order_by(tables.gaps.c.id))
        return [{"statement": json.loads(r.statement), "signature": r.signature} for r in rows]


def note_gaps(authority: Authority, verdict: Verdict, period: Period) -> Verdict:
    """Add the gaps in the period, and promise no seal that will never come."""
    gaps = [
        Gap(start=datetime.fromisoformat(gap["from"]), end=datetime.fromisoformat(gap["to"]))
        for gap in (signed["statement"] for signed in list_gaps(authority))
    ]
    with authority.database.read() as connection:
        lost_from = authority.ledger.state(connection)["lost_from"]
    if lost_from:
        moments = lost_from, int(authority.ledger.clock.now())
        start, end = (datetime.fromtimestamp(moment, UTC) for moment in moments)
        gaps.append(Gap(start=start, end=end, acknowledged=False))
    findings = (
        replace(finding, reason="not_sealed")
        if finding.reason == "seal_pending" and any(finding.seal_due <= gap.end for gap in gaps)
        else finding
        for finding in verdict.findings
    )
    overlapping = (
        gap
        for gap in gaps
        if (period.start or gap.end) <= gap.end and gap.start <= (period.end or gap.start)
    )
    return replace(verdict, findings=tuple(findings), gaps=tuple(overlapping))
