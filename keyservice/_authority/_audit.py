"""Check a whole database against its log, its seals and the key store."""

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._index import stored_tags
from keyservice._authority._receipts import WINDOWS, find_window, load_receipts
from keyservice._authority._store import EMPTY_LOG_HEAD, Row, row_fingerprint, tables
from timemark._evidence import NO_PREVIOUS_SEAL, Seal, check_timestamp, is_signed
from timemark._shared import EvidenceError, format_time

# These carry their own MACs, or follow from rows that do. The log vouches for every other table.
_BATCHES = tables.receipt_batches, tables.chain_batches
_SELF_CHECKING = (
    tables.authority,
    tables.audit_log,
    *_BATCHES,
    tables.tags,
    tables.calendar,
    tables.calendar_progress,
)
_TAGS_AT_ONCE = 5000

Fingerprints = dict[str, dict[int, str]]


def audit(authority: Authority, tsa_root: bytes | None = None) -> str:
    """What was checked. Raises `EvidenceError` at the first thing that was altered."""
    with authority.database.read() as connection:
        state = connection.execute(tables.authority.select()).mappings().one()
        if not authority.ledger.is_intact(state):
            raise EvidenceError("The row in table authority was altered.")
        _check_tables(connection, _replay_log(authority, connection, state))
        for table in _BATCHES:
            _check_batches(authority, connection, table, state[table.name] or 0)
        _check_index(authority, connection)
        seals, stamps, head = _check_seals(authority, connection, tsa_root)
    signers = "" if tsa_root or not stamps else " (their signers were not checked: see --tsa-root)"
    return (
        f"Nothing was altered. Checked {state['log_entries']:,} log entries, every row of every "
        f"table, the index of records, {seals:,} seals with their Merkle roots, and "
        f"{stamps:,} time stamps{signers}.\n"
        f"The newest seal's digest is {head}."
    )


def _rows(connection: sa.Connection, table: sa.Table) -> Iterator[Row]:
    """In pages, since a table can be larger than memory."""
    page = table.select().order_by(table.c.id).limit(100)
    rows = connection.execute(page).mappings().all()
    while rows:
        yield from rows
        rows = connection.execute(page.where(table.c.id > rows[-1]["id"])).mappings().all()


def _replay_log(authority: Authority, connection: sa.Connection, state: Row) -> Fingerprints:
    expected: Fingerprints = defaultdict(dict)
    number, head = 0, EMPTY_LOG_HEAD
    for number, row in enumerate(_rows(connection, tables.audit_log), start=1):
        if row["id"] != number:
            raise EvidenceError(f"Entry {number} of the audit log was removed.")
        head = authority.ledger.entry_mac(head, str(row["entry"]))
        if row["mac"] != head:
            raise EvidenceError(f"Entry {number} of the audit log was altered.")
        for place, fingerprints in json.loads(row["entry"])["rows"].items():
            table, row_id = place.split("/")
            now, _, before = fingerprints.partition("<")
            if before and expected[table].get(int(row_id)) != before:
                raise EvidenceError(
                    f"Row {row_id} of table {table} was altered before log entry {number}."
                )
            expected[table][int(row_id)] = now
    if (number, head) != (state["log_entries"], state["log_head"]):
        raise EvidenceError(
            f"The audit log ends at entry {number}, but should at entry {state['log_entries']}."
        )
    return expected


def _check_tables(connection: sa.Connection, expected: Fingerprints) -> None:
    for table in tables.metadata.sorted_tables:
        if table in _SELF_CHECKING:
            continue
        logged = expected[table.name]
        for row in _rows(connection, table):
            fingerprint = logged.pop(row["id"], None)
            if fingerprint != row_fingerprint(row):
                change = "altered" if fingerprint else "added outside TimeMark"
                raise EvidenceError(f"Row {row['id']} of table {table.name} was {change}.")
        if logged:
            raise EvidenceError(f"Row {min(logged)} of table {table.name} was removed.")


def _check_batches(
    authority: Authority, connection: sa.Connection, table: sa.Table, taken: int
) -> None:
    def mac(window: sa.Row[Any], row: Row) -> str | None:
        if table is tables.chain_batches:
            return authority.ledger.chain_mac(window, row)
        is_typed = isinstance(row["receipts"], bytes)
        return authority.ledger.batch_mac(window, row["receipts"]) if is_typed else None

    number = 0
    for number, row in enumerate(_rows(connection, table), start=1):
        if row["id"] != number:
            raise EvidenceError(f"Row {number} of table {table.name} was removed.")
        window = connection.execute(WINDOWS.where(tables.windows.c.id == row["window_id"])).first()
        if not (window and row["mac"] == mac(window, row)):
            raise EvidenceError(f"Row {number} of table {table.name} was altered or added.")
    if number != taken:
        raise EvidenceError(f"Table {table.name} has {number} rows, but should have {taken}.")


def _check_index(authority: Authority, connection: sa.Connection) -> None:
    """A row that is missing would hide a record, or make a later one seem the earliest."""
    windows, index = tables.windows.c, tables.tags.c
    in_use = WINDOWS.where(windows.id.in_(sa.select(tables.chain_batches.c.window_id)))
    rows = connection.execute(in_use.order_by(windows.provider_id, windows.start)).all()
    expected = 0
    # A new root gives a minute a second window.
    for (provider_id, start), twins in groupby(rows, lambda row: (row.provider_id, row.start)):
        tags = list(
            {
                tag
                for window in twins
                for batch in load_receipts(authority, connection, window)[1]
                for tag in stored_tags(authority, window, batch)
            }
        )
        expected += len(tags)
        held = sa.select(sa.func.count()).where(
            index.provider_id == provider_id, index.start == start
        )
        for first in range(0, len(tags), _TAGS_AT_ONCE):
            part = tags[first : first + _TAGS_AT_ONCE]
            if connection.scalar(held.where(index.tag.in_(part))) != len(part):
                raise EvidenceError(
                    f"A row of table tags for {format_time(start)} was altered or removed."
                )
    if connection.scalar(sa.select(sa.func.count()).select_from(tables.tags)) != expected:
        raise EvidenceError("A row of table tags was added outside TimeMark.")


def _check_seals(
    authority: Authority, connection: sa.Connection, tsa_root: bytes | None
) -> tuple[int, int, str]:
    number, stamps, previous = 0, 0, NO_PREVIOUS_SEAL
    log = tables.audit_log.c
    for number, row in enumerate(_rows(connection, tables.seals), start=1):
        seal = Seal(**json.loads(row["statement"]))
        name = f"Seal {number} (window {seal.window_start})"
        if not is_signed(authority.public_key, seal.digest, row["signature"]):
            raise EvidenceError(f"{name} does not carry the authority's signature.")
        if (seal.sequence, seal.previous) != (number, previous):
            raise EvidenceError(f"{name} does not follow from the seal before it.")
        logged_head = connection.scalar(sa.select(log.mac).where(log.id == seal.audit_entries))
        if logged_head != seal.audit_head:
            raise EvidenceError(f"{name} was made over a different audit log.")
        window = find_window(connection, seal.key_commitment)
        if (
            window is None
            or load_receipts(authority, connection, window)[0].root != seal.merkle_root
        ):
            raise EvidenceError(f"{name} does not match its window's receipts.")
        if row["timestamp"] is not None:
            check_timestamp(seal, row["timestamp"], tsa_root)
            stamps += 1
        previous = seal.digest.hex()
    return number, stamps, previous
