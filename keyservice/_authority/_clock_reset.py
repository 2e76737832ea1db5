"""Recover from a clock that ran ahead and was acted on."""

from dataclasses import dataclass

import sqlalchemy as sa

from keyservice._authority._authority import OPERATOR, Authority, add_root
from keyservice._authority._store import Change, tables
from timemark._shared import EARLY_SECONDS, format_time


@dataclass(frozen=True)
class FutureWindow:
    id: int
    provider: str
    start: int
    sealed: bool


@dataclass(frozen=True)
class ClockReset:
    now: float
    floor: int
    """The latest time at which the authority has acted."""
    windows: list[FutureWindow]

    @property
    def is_needed(self) -> bool:
        return self.floor - self.now > EARLY_SECONDS


def plan_reset(authority: Authority) -> ClockReset:
    with authority.ledger.change() as change:
        return _plan(change)


def reset_clock(authority: Authority) -> ClockReset:
    """Void the windows that lie ahead, and give their times new keys. Returns what was found."""
    with authority.ledger.change() as change:
        reset = _plan(change)
        if reset.is_needed:
            for window in reset.windows:
                change.update(tables.windows, window.id, void=True)
            # Providers have seen the old root's keys for times that are still to come.
            add_root(change, authority.store)
            change.state["clock_floor"] = int(reset.now)
            change.record(
                OPERATOR,
                "clock_reset",
                had_reached=format_time(reset.floor),
                voided=[[window.provider, format_time(window.start)] for window in reset.windows],
            )
        return reset


def _plan(change: Change) -> ClockReset:
    windows = tables.windows.c
    rows = change.connection.execute(
        sa.select(windows.id, tables.principals.c.name, windows.start, windows.sealed)
        .join_from(tables.windows, tables.principals)
        .where(windows.start > int(change.clock_time), ~windows.void)
        .order_by(windows.start, windows.id)
    )
    ahead = [FutureWindow(*row) for row in rows]
    return ClockReset(change.clock_time, change.state["clock_floor"], ahead)
