"""Seal a window's receipts when its hold has ended, exactly once."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._receipts import count_receipts, find_window, load_receipts
from keyservice._authority._seal_log import extend_log, newest_checkpoint, prove_inclusion
from keyservice._authority._store import AlteredSealError, Change, tables
from timemark._evidence import (
    NO_PREVIOUS_SEAL,
    Batch,
    Checkpoint,
    Seal,
    WindowTree,
    canonical,
    is_signed,
)
from timemark._shared import format_time

_windows = tables.windows.c

Summarise = Callable[[Authority, str], dict[str, Any]]
"""From a key's commitment to the fields of a seal that describe its window's receipts."""


@dataclass(frozen=True)
class SignedSeal:
    seal: Seal
    signature: str
    timestamp: bytes | None
    """Its own, which only seals of format 1 get."""
    log: dict[str, Any] | None = None
    """The proof that it is in the log."""

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> "SignedSeal":
        try:
            return cls(Seal(**json.loads(row.statement)), row.signature, row.timestamp)
        except (ValueError, TypeError):
            raise AlteredSealError from None

    def to_json(self) -> dict[str, Any]:
        timestamp = self.timestamp.hex() if self.timestamp else None
        return {
            "statement": self.seal.statement,
            "signature": self.signature,
            "timestamp": timestamp,
            **({"log": self.log} if self.log else {}),
        }


def summarise_receipts(authority: Authority, key_commitment: str) -> dict[str, Any]:
    with authority.database.read() as connection:
        if (window := find_window(connection, key_commitment)) is None:
            raise AlteredSealError
        tree, _ = load_receipts(authority, connection, window)
    return tree.summary


def seal_due_windows(
    authority: Authority, most: int | None = None, summarise: Summarise = summarise_receipts
) -> int:
    """Seal the windows whose hold has ended, oldest first. Returns how many this call sealed."""
    latest_start = int(authority.ledger.clock.now()) - authority.hold_end(0)
    with authority.database.read() as connection:
        due = connection.scalars(
            sa.select(_windows.key_commitment)
            .where(_windows.sealed == sa.false(), _windows.start <= latest_start, ~_windows.void)
            .order_by(_windows.start)
            .limit(most)
        ).all()
    return sum(seal_if_due(authority, commitment, summarise) for commitment in due)


def seal_if_due(
    authority: Authority, key_commitment: str, summarise: Summarise = summarise_receipts
) -> bool:
    # Every finding of every search comes here, so look before waiting for the write lock.
    with authority.database.read() as connection:
        window = find_window(connection, key_commitment)
    if window is None or window.sealed or window.void:
        return False
    if authority.ledger.clock.now() < authority.hold_end(window.start):
        return False

    # 1. Move the shared clock past the hold. From here on every replica refuses receipts.
    with authority.ledger.change() as change:
        is_halted = change.state["contradicted_by"]
        if is_halted or change.advance_clock() < authority.hold_end(window.start):
            return False
        stored = count_receipts(authority, change.connection, window.id)

    # 2. Build the tree without holding up leases.
    summary = summarise(authority, key_commitment)
    newest_checkpoint(authority)

    # 3. Sign, unless another process got here first, or a clock reset reopened the window.
    with authority.ledger.change() as change:
        connection = change.connection
        is_closed = sa.select(_windows.sealed | _windows.void).where(_windows.id == window.id)
        if (
            connection.scalar(is_closed)
            or change.advance_clock() < authority.hold_end(window.start)
            or count_receipts(authority, connection, window.id) != stored
        ):
            return False
        seal = Seal(
            sequence=_next_sequence(change),
            previous=change.state["last_seal"],
            provider=window.provider,
            window_start=format_time(window.start),
            window_end=format_time(window.start + authority.window_seconds),
            hold_end=format_time(authority.hold_end(window.start)),
            sealed_at=format_time(change.advance_clock()),
            key_commitment=key_commitment,
            audit_entries=change.state["log_entries"],
            audit_head=change.state["log_head"],
            **summary,
        )
        change.insert(
            tables.seals,
            id=seal.sequence,
            window_id=window.id,
            statement=canonical(seal.statement).decode(),
            signature=authority.sign(seal.digest),
        )
        change.update(tables.windows, window.id, sealed=True)
        extend_log(authority, change)
        change.record("authority", "sealed", seal=seal.sequence, digest=seal.digest.hex())
    return True


def _next_sequence(change: Change) -> int:
    newest = tables.seals.select().order_by(tables.seals.c.id.desc()).limit(1)
    row = change.connection.execute(newest).first()
    last = SignedSeal.from_row(row).seal if row else None
    if (last.digest.hex() if last else NO_PREVIOUS_SEAL) != change.state["last_seal"]:
        raise AlteredSealError
    return max(last.sequence + 1 if last else 1, Checkpoint.read(change.state["checkpoint"]).era)


def open_window(
    authority: Authority, key_commitment: str
) -> tuple[SignedSeal | None, WindowTree, list[Batch]]:
    """A window's seal and receipts, checked against each other: the database is not believed."""
    seal_if_due(authority, key_commitment)
    with authority.database.read() as connection:
        window = find_window(connection, key_commitment)
        if window is None:
            raise AlteredSealError
        of_window = tables.seals.select().where(tables.seals.c.window_id == window.id)
        row = connection.execute(of_window).first()
        tree, batches = load_receipts(authority, connection, window)
    if row is None:
        return None, tree, batches
    signed = SignedSeal.from_row(row)
    seal = signed.seal
    is_genuine = is_signed(authority.public_key, seal.digest, signed.signature)
    if not is_genuine or (seal.key_commitment, seal.merkle_root) != (key_commitment, tree.root):
        raise AlteredSealError
    return replace(signed, log=prove_inclusion(authority, seal.sequence)), tree, batches


def list_seals(authority: Authority, after: int, most: int) -> list[SignedSeal]:
    with authority.database.read() as connection:
        later = tables.seals.select().where(tables.seals.c.id > after)
        rows = connection.execute(later.order_by(tables.seals.c.id).limit(most))
        return [SignedSeal.from_row(row) for row in rows]
