"""Take receipts while a window's hold lasts, then seal them, exactly once."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._principals import Principal
from keyservice._authority._store import tables
from keyservice._shared import MAX_RECEIPTS_PER_BATCH
from timemark._evidence import (
    NO_PREVIOUS_SEAL,
    RECEIPT_BYTES,
    ReceiptTree,
    Seal,
    canonical,
    is_signed,
)
from timemark._shared import InputError, ServiceError, format_time

# Sealing holds a window's whole tree in memory.
MAX_RECEIPTS_PER_WINDOW = 3_000_000
_MOST_TALLIES = 50_000

_windows, _batches = tables.windows.c, tables.receipt_batches.c

WINDOWS = sa.select(tables.windows, tables.principals.c.name.label("provider")).join(
    tables.principals
)

Summarise = Callable[[Authority, str], tuple[int, str]]
"""From a key's commitment to the number of its window's receipts, and their Merkle root."""


class AlteredSealError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "A seal or its receipts were altered in the database. "
            "Run `timemark-keys audit`, and restore the database from a backup."
        )


@dataclass(frozen=True)
class SignedSeal:
    seal: Seal
    signature: str
    timestamp: bytes | None

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> "SignedSeal":
        try:
            return cls(Seal(**json.loads(row.statement)), row.signature, row.timestamp)
        except (ValueError, TypeError):
            raise AlteredSealError from None

    def to_json(self) -> dict[str, Any]:
        timestamp = self.timestamp.hex() if self.timestamp else None
        return {"statement": asdict(self.seal), "signature": self.signature, "timestamp": timestamp}


def accept_receipts(
    authority: Authority, provider: Principal, key_commitment: str, receipts: bytes
) -> None:
    if (
        len(receipts) % RECEIPT_BYTES
        or not 0 < len(receipts) // RECEIPT_BYTES <= MAX_RECEIPTS_PER_BATCH
    ):
        raise InputError(
            f"A batch is 1 to {MAX_RECEIPTS_PER_BATCH:,} receipts of {RECEIPT_BYTES} bytes each."
        )
    with authority.ledger.change() as change:
        connection = change.connection
        window = find_window(connection, key_commitment)
        if window is None or window.provider_id != provider.id:
            raise InputError("These receipts name a key that was not leased to this provider.")
        mac = authority.ledger.batch_mac(window, receipts)
        of_window = _batches.window_id == window.id
        if connection.scalar(sa.select(_batches.id).where(of_window, _batches.mac == mac)):
            return
        hold_end = authority.hold_end(window.start)
        if window.sealed or window.void or change.advance_clock() >= hold_end:
            raise InputError(f"This window took receipts only until {format_time(hold_end)}.")
        held = count_receipts(authority, connection, window.id)
        if held + len(receipts) // RECEIPT_BYTES > MAX_RECEIPTS_PER_WINDOW:
            raise InputError(
                f"A window takes at most {MAX_RECEIPTS_PER_WINDOW:,} receipts from one provider. "
                "Ask the authority for a further provider name."
            )
        # Numbered, since batches are too many to log and the audit must still miss a removed one.
        number = change.state["receipt_batches"] = change.state["receipt_batches"] + 1
        connection.execute(
            tables.receipt_batches.insert(),
            {"id": number, "window_id": window.id, "mac": mac, "receipts": receipts},
        )


def count_receipts(authority: Authority, connection: sa.Connection, window_id: int) -> int:
    """As stored: a receipt that came in two batches counts twice."""
    # Summing all of a busy window for each batch would soon take longer than storing the batch.
    tallies = authority.receipt_tallies
    last_batch, count = tallies.get(window_id, (0, 0))
    newest, size = connection.execute(
        sa.select(sa.func.max(_batches.id), sa.func.sum(sa.func.length(_batches.receipts))).where(
            _batches.window_id == window_id, _batches.id > last_batch
        )
    ).one()
    if newest:
        count += size // RECEIPT_BYTES
        if len(tallies) >= _MOST_TALLIES:
            tallies.clear()
        tallies[window_id] = newest, count
    return count


def summarise_receipts(authority: Authority, key_commitment: str) -> tuple[int, str]:
    with authority.database.read() as connection:
        if (window := find_window(connection, key_commitment)) is None:
            raise AlteredSealError
        tree = load_tree(authority, connection, window)
    return len(tree), tree.root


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
        if change.advance_clock() < authority.hold_end(window.start):
            return False
        stored = count_receipts(authority, change.connection, window.id)

    # 2. Build the tree without holding up leases.
    receipts, merkle_root = summarise(authority, key_commitment)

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
        last = connection.execute(
            tables.seals.select().order_by(tables.seals.c.id.desc()).limit(1)
        ).first()
        seal = Seal(
            sequence=last.id + 1 if last else 1,
            previous=SignedSeal.from_row(last).seal.digest.hex() if last else NO_PREVIOUS_SEAL,
            provider=window.provider,
            window_start=format_time(window.start),
            window_end=format_time(window.start + authority.window_seconds),
            hold_end=format_time(authority.hold_end(window.start)),
            sealed_at=format_time(change.advance_clock()),
            key_commitment=key_commitment,
            receipts=receipts,
            merkle_root=merkle_root,
            audit_entries=change.state["log_entries"],
            audit_head=change.state["log_head"],
        )
        change.insert(
            tables.seals,
            id=seal.sequence,
            window_id=window.id,
            statement=canonical(asdict(seal)).decode(),
            signature=authority.sign(seal.digest),
        )
        change.update(tables.windows, window.id, sealed=True)
        change.record("authority", "sealed", seal=seal.sequence, digest=seal.digest.hex())
    return True


def open_seal(authority: Authority, key_commitment: str) -> tuple[SignedSeal, ReceiptTree] | None:
    """A window's seal and receipts, checked against each other: the database is not believed."""
    with authority.database.read() as connection:
        window = find_window(connection, key_commitment)
        if window is None:
            raise AlteredSealError
        of_window = tables.seals.select().where(tables.seals.c.window_id == window.id)
        if (row := connection.execute(of_window).first()) is None:
            return None
        tree = load_tree(authority, connection, window)
    signed = SignedSeal.from_row(row)
    seal = signed.seal
    is_genuine = is_signed(authority.public_key, seal.digest, signed.signature)
    if not is_genuine or (seal.key_commitment, seal.merkle_root) != (key_commitment, tree.root):
        raise AlteredSealError
    return signed, tree


def list_seals(authority: Authority, after: int, most: int) -> list[SignedSeal]:
    with authority.database.read() as connection:
        later = tables.seals.select().where(tables.seals.c.id > after)
        rows = connection.execute(later.order_by(tables.seals.c.id).limit(most))
        return [SignedSeal.from_row(row) for row in rows]


def find_window(connection: sa.Connection, key_commitment: str) -> sa.Row[Any] | None:
    return connection.execute(WINDOWS.where(_windows.key_commitment == key_commitment)).first()


def load_tree(authority: Authority, connection: sa.Connection, window: sa.Row[Any]) -> ReceiptTree:
    """A batch that the authority did not write itself is left out, for the audit to report."""
    rows = connection.execute(
        tables.receipt_batches.select().where(_batches.window_id == window.id)
    )
    genuine = (
        row.receipts for row in rows if row.mac == authority.ledger.batch_mac(window, row.receipts)
    )
    return ReceiptTree(genuine, window.salt_key)
