"""Take a window's receipts, in either format, while its hold lasts, and read them back."""

from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._deployments import deployment_row
from keyservice._authority._index import add_tags
from keyservice._authority._leasing import check_not_behind
from keyservice._authority._principals import Principal
from keyservice._authority._store import Change, Row, tables
from keyservice._shared import MAX_RECEIPTS_PER_BATCH
from timemark._evidence import RECEIPT_BYTES, Batch, WindowTree
from timemark._shared import InputError, format_time

# Sealing and verifying hold a window's receipts in memory.
MAX_RECEIPTS_PER_WINDOW = 3_000_000
_MOST_TALLIES = 50_000

_batches, _chains = tables.receipt_batches.c, tables.chain_batches.c

WINDOWS = sa.select(tables.windows, tables.principals.c.name.label("provider")).join(
    tables.principals
)


def accept_chains(
    authority: Authority, provider: Principal, key_commitment: str, deployment: str, content: bytes
) -> int:
    """A batch of format 2. Returns its number of passages."""
    batch = Batch(content)
    row: dict[str, Any] = {"passages": len(batch), "root": batch.tree.root, "content": content}
    with authority.ledger.change() as change:
        window = _own_window(change, provider, key_commitment)
        row["deployment_id"] = deployment_row(change.connection, provider, deployment)
        if row["deployment_id"] is None:
            raise InputError("These receipts name a deployment that is not registered.")
        row["mac"] = authority.ledger.chain_mac(window, row)
        if _store(authority, change, tables.chain_batches, window, row, len(batch)):
            add_tags(authority, change.connection, window, batch)
    return len(batch)


def accept_receipts(
    authority: Authority, provider: Principal, key_commitment: str, receipts: bytes
) -> None:
    """A batch of format 1."""
    count, rest = divmod(len(receipts), RECEIPT_BYTES)
    if rest or not 0 < count <= MAX_RECEIPTS_PER_BATCH:
        raise InputError(
            f"A batch is 1 to {MAX_RECEIPTS_PER_BATCH:,} receipts of {RECEIPT_BYTES} bytes each."
        )
    with authority.ledger.change() as change:
        window = _own_window(change, provider, key_commitment)
        row = {"mac": authority.ledger.batch_mac(window, receipts), "receipts": receipts}
        _store(authority, change, tables.receipt_batches, window, row, count)


def _own_window(change: Change, provider: Principal, key_commitment: str) -> sa.Row[Any]:
    window = find_window(change.connection, key_commitment)
    if window is None or window.provider_id != provider.id:
        raise InputError("These receipts name a key that was not leased to this provider.")
    return window


def _store(
    authority: Authority, change: Change, table: sa.Table, window: sa.Row[Any], row: Row, count: int
) -> bool:
    """False if the batch was there already."""
    connection = change.connection
    known = sa.select(table.c.id).where(table.c.window_id == window.id, table.c.mac == row["mac"])
    if connection.scalar(known):
        return False
    hold_end = authority.hold_end(window.start)
    if window.sealed or window.void or change.advance_clock() >= hold_end:
        raise InputError(f"This window took receipts only until {format_time(hold_end)}.")
    # A clock that was set back would hold the window open past its time.
    check_not_behind(change.clock_time, change.state["clock_floor"])
    if count_receipts(authority, connection, window.id) + count > MAX_RECEIPTS_PER_WINDOW:
        raise InputError(
            f"A window takes at most {MAX_RECEIPTS_PER_WINDOW:,} receipts from one provider. "
            "Ask the authority for a further provider name."
        )
    # Numbered, since batches are too many to log and the audit must still miss a removed one.
    number = change.state[table.name] = (change.state[table.name] or 0) + 1
    connection.execute(table.insert(), {"id": number, "window_id": window.id, **row})
    return True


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
    passages = sa.select(sa.func.sum(_chains.passages)).where(_chains.window_id == window_id)
    return count + int(connection.scalar(passages) or 0)


def find_window(connection: sa.Connection, key_commitment: str) -> sa.Row[Any] | None:
    named = tables.windows.c.key_commitment == key_commitment
    return connection.execute(WINDOWS.where(named)).first()


def load_receipts(
    authority: Authority, connection: sa.Connection, window: sa.Row[Any]
) -> tuple[WindowTree, list[Batch]]:
    """A batch that the authority did not write itself is left out, for the audit to report."""
    ledger = authority.ledger
    rows = connection.execute(tables.chain_batches.select().where(_chains.window_id == window.id))
    chains = [row for row in rows if row.mac == ledger.chain_mac(window, row._mapping)]
    rows = connection.execute(
        tables.receipt_batches.select().where(_batches.window_id == window.id)
    )
    packed = (row.receipts for row in rows if row.mac == ledger.batch_mac(window, row.receipts))
    tree = WindowTree(packed, window.salt_key, [(row.passages, row.root) for row in chains])
    return tree, [Batch(row.content) for row in chains]
