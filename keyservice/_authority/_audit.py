"""Check a database against its log, its seals and the key store.

It goes in short steps, each in a transaction of its own, while the service runs. All that it
carries from step to step is `_Progress`, so its memory is bounded and it can be resumed.
"""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from keyservice._authority._audit_index import IndexProgress, check_index
from keyservice._authority._authority import Authority
from keyservice._authority._calendar import check_calendar
from keyservice._authority._receipts import WINDOWS, find_window, load_receipts
from keyservice._authority._seal_log import tree_in
from keyservice._authority._store import EMPTY_LOG_HEAD, Row, row_fingerprint, tables
from keyservice._shared import write_private
from timemark._evidence import (
    NO_PREVIOUS_SEAL,
    Checkpoint,
    Seal,
    check_timestamp,
    is_signed,
    stored_digest,
)
from timemark._shared import EvidenceError

_BATCHES = tables.receipt_batches, tables.chain_batches
# The log vouches for these. The others carry their own MACs, or follow from rows that do.
_LOGGED = (
    tables.roots,
    tables.principals,
    tables.deployments,
    tables.windows,
    tables.leases,
    tables.seals,
    tables.disclosures,
    tables.stamps,
    tables.gaps,
)
_PAGE = 100
_SECONDS_FOR_A_STEP = 1
_SECONDS_BETWEEN_SAVES = 10
_FORMAT = "timemark-audit/1"
_BEFORE_ALL = -(2**63)


@dataclass
class _Progress:
    era: int
    last: dict[str, int] = field(default_factory=dict)
    """For each table, the id of the last row that was checked."""
    counts: dict[str, int] = field(default_factory=dict)
    log_head: str = EMPTY_LOG_HEAD
    last_seal: str = NO_PREVIOUS_SEAL
    changing: dict[str, str] = field(default_factory=dict)
    """The fingerprints of the rows that a later entry of the log must or may change."""
    index: IndexProgress = field(default_factory=IndexProgress)


def audit(
    authority: Authority,
    tsa_root: bytes | None = None,
    progress_file: Path | None = None,
    *,
    resume: bool = False,
) -> str:
    """What was checked. Raises `EvidenceError` at the first thing that was altered."""
    with authority.database.read() as connection:
        note = _state(authority, connection)["checkpoint"]
    era = Checkpoint.read(note).era if note else 1
    saved = _load(authority, progress_file) if resume and progress_file else None
    # The loss of what an earlier era had verified is on record.
    progress = saved if saved and saved.era >= era else _Progress(era)
    before, saved_at = dict(progress.counts), time.monotonic()
    for step in _Auditor(authority, progress, tsa_root).steps():
        is_done = False
        while not is_done:
            with authority.database.read() as connection:
                is_done = step(connection, _state(authority, connection))
            if progress_file and time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                _save(authority, progress, progress_file)
                saved_at = time.monotonic()
    if progress_file:
        _save(authority, progress, progress_file)
    return _summary(progress, before, has_root=tsa_root is not None)


def _summary(progress: _Progress, before: dict[str, int], *, has_root: bool) -> str:
    entries, seals, stamps, gaps = (
        progress.counts.get(name, 0) - before.get(name, 0)
        for name in ("entries", "seals", "stamps", "gaps")
    )
    signers = "" if has_root or not stamps else " (their signers were not checked: see --tsa-root)"
    lines = [
        f"Nothing was altered{' in what is new' if before else ''}. Checked {entries:,} log "
        f"entries, {'the rows that they wrote' if before else 'every row of every table'}, the "
        f"index of records, {seals:,} seals with their Merkle roots and their tree, and "
        f"{stamps:,} time stamps{signers}.",
        f"The newest seal's digest is {progress.last_seal}.",
    ]
    if before:
        lines.append("What was verified before was not read again. Without --resume it is.")
    if gaps:
        lines.append(f"Gaps on record: {gaps}. See `timemark-keys log`, or /v1/gaps.")
    return "\n".join(lines)


def _state(authority: Authority, connection: sa.Connection) -> Row:
    state = connection.execute(tables.authority.select()).mappings().one()
    if not authority.ledger.is_intact(state):
        raise EvidenceError("The row in table authority was altered.")
    return state


def _save(authority: Authority, progress: _Progress, file: Path) -> None:
    content = json.dumps(asdict(progress))
    write_private(file, f"{authority.ledger.mac(_FORMAT, content.encode())} {_FORMAT} {content}\n")


def _load(authority: Authority, file: Path) -> _Progress | None:
    """None, so that the audit starts over, unless this authority wrote the file as it is."""
    try:
        mac, _, content = file.read_bytes().strip().split(b" ", 2)
    except (OSError, ValueError):
        return None
    if mac != authority.ledger.mac(_FORMAT, content).encode():
        return None
    fields = json.loads(content)
    return _Progress(**fields | {"index": IndexProgress(**fields["index"])})


class _Auditor:
    """Each step checks a little more, and returns whether it has reached the end."""

    def __init__(self, authority: Authority, progress: _Progress, tsa_root: bytes | None) -> None:
        self._authority = authority
        self._progress = progress
        self._tsa_root = tsa_root

    def steps(self) -> list[Callable[[sa.Connection, Row], bool]]:
        return [
            self._check_log,
            self._check_batches,
            self._check_index,
            self._check_calendar,
            self._check_seals,
            self._check_tree,
            self._check_stamps,
            self._check_no_contradiction,
        ]

    def _next(self, connection: sa.Connection, table: sa.Table, step: str) -> Sequence[Row]:
        later = table.select().where(table.c.id > self._progress.last.get(step, _BEFORE_ALL))
        return connection.execute(later.order_by(table.c.id).limit(_PAGE)).mappings().all()

    def _passed(self, step: str, row: Row) -> None:
        self._progress.last[step] = row["id"]
        self._count(step)

    def _count(self, name: str, more: int = 1) -> None:
        self._progress.counts[name] = self._progress.counts.get(name, 0) + more

    def _check_log(self, connection: sa.Connection, state: Row) -> bool:
        progress, log = self._progress, tables.audit_log
        number = progress.last.get("entries", 0)
        head = connection.scalar(sa.select(log.c.mac).where(log.c.id == number))
        if number and head != progress.log_head:
            raise EvidenceError(
                f"Entry {number} of the audit log is not the one that was verified before. The "
                "database was altered or restored. See `timemark-keys acknowledge-gap`."
            )
        written = []
        for row in (page := self._next(connection, log, "entries")):
            if row["id"] != (number := number + 1):
                raise EvidenceError(f"Entry {number} of the audit log was removed.")
            progress.log_head = self._authority.ledger.entry_mac(
                progress.log_head, str(row["entry"])
            )
            if row["mac"] != progress.log_head:
                raise EvidenceError(f"Entry {number} of the audit log was altered.")
            entry = json.loads(row["entry"])
            written += [(number, place, prints) for place, prints in entry["rows"].items()]
            if entry["event"] == "clock_reset":
                # Windows that were closed may take receipts again.
                progress.index = IndexProgress()
            self._passed("entries", row)
        is_last = len(page) < _PAGE
        if is_last and (number, progress.log_head) != (state["log_entries"], state["log_head"]):
            raise EvidenceError(
                f"The audit log ends at entry {number}, but should at entry {state['log_entries']}."
            )
        for table in _LOGGED:
            self._check_rows(connection, table, written, is_last=is_last)
        return is_last

    def _check_rows(
        self,
        connection: sa.Connection,
        table: sa.Table,
        written: list[tuple[int, str, str]],
        *,
        is_last: bool,
    ) -> None:
        """A row that is not as an entry says waits in `changing` for a later entry to explain."""
        changing, prefix = self._progress.changing, f"{table.name}/"
        by_id = table.select().where(table.c.id == sa.bindparam("id"))
        touched, added = set(), set()
        for number, place, fingerprints in written:
            if place.startswith(prefix):
                now, _, before = fingerprints.partition("<")
                touched.add(row_id := int(place.removeprefix(prefix)))
                if not before:
                    added.add(row_id)
                elif changing.get(place, before) != before:
                    raise EvidenceError(
                        f"Row {row_id} of table {table.name} was altered before log entry {number}."
                    )
                changing[place] = now
        if is_last:
            touched = {int(p.removeprefix(prefix)) for p in changing if p.startswith(prefix)}
        for row_id in sorted(touched):
            row = connection.execute(by_id, {"id": row_id}).mappings().first()
            if row and row_fingerprint(row) == changing[f"{prefix}{row_id}"]:
                if table is not tables.principals and row.get("sealed", True):
                    del changing[f"{prefix}{row_id}"]
            elif is_last:
                change = "altered" if row else "removed"
                raise EvidenceError(f"Row {row_id} of table {table.name} was {change}.")
        if added or is_last:
            # Writers take turns, so ids rise with the log.
            ids = sa.select(table.c.id).order_by(table.c.id).limit(len(added) + 1)
            ids = ids.where(table.c.id > self._progress.last.get(prefix, _BEFORE_ALL))
            for row_id in connection.scalars(
                ids if is_last else ids.where(table.c.id <= max(added))
            ):
                if row_id not in added:
                    raise EvidenceError(
                        f"Row {row_id} of table {table.name} was added outside TimeMark."
                    )
        if added:
            self._progress.last[prefix] = max(added)
            if table is tables.gaps:
                self._count("gaps", len(added))

    def _check_batches(self, connection: sa.Connection, state: Row) -> bool:
        ledger = self._authority.ledger

        def mac(table: sa.Table, window: sa.Row[Any], row: Row) -> str | None:
            if table is tables.chain_batches:
                return ledger.chain_mac(window, row)
            is_typed = isinstance(row["receipts"], bytes)
            return ledger.batch_mac(window, row["receipts"]) if is_typed else None

        for table in _BATCHES:
            number, taken = self._progress.last.get(table.name, 0), state[table.name] or 0
            page = self._next(connection, table, table.name)
            named = WINDOWS.where(tables.windows.c.id.in_({row["window_id"] for row in page}))
            windows = {window.id: window for window in connection.execute(named)}
            for row in page:
                if row["id"] != (number := number + 1):
                    raise EvidenceError(f"Row {number} of table {table.name} was removed.")
                window = windows.get(row["window_id"])
                if not (window and row["mac"] == mac(table, window, row)):
                    raise EvidenceError(f"Row {number} of table {table.name} was altered or added.")
                self._passed(table.name, row)
            if len(page) == _PAGE:
                return False
            if number != taken:
                raise EvidenceError(
                    f"Table {table.name} has {number} rows, but should have {taken}."
                )
        return True

    def _check_index(self, connection: sa.Connection, state: Row) -> bool:
        return check_index(self._authority, connection, state["clock_floor"], self._progress.index)

    def _check_calendar(self, connection: sa.Connection, _: Row) -> bool:
        """It can only be checked whole, so a resumed audit does that once."""
        if not self._progress.counts.get("calendar"):
            check_calendar(connection, self._authority.window_seconds)
            self._count("calendar")
        return True

    def _check_seals(self, connection: sa.Connection, _: Row) -> bool:
        authority, progress, log = self._authority, self._progress, tables.audit_log.c
        deadline = time.monotonic() + _SECONDS_FOR_A_STEP
        eras = set(connection.scalars(sa.select(tables.gaps.c.id)))
        for row in (page := self._next(connection, tables.seals, "seals")):
            digest = stored_digest("seal", row["statement"])
            if not is_signed(authority.public_key, digest, row["signature"]):
                raise EvidenceError(f"Seal {row['id']} does not carry the authority's signature.")
            seal = Seal(**json.loads(row["statement"]))
            name = f"Seal {row['id']} (window {seal.window_start})"
            is_next = seal.sequence == progress.last.get("seals", 0) + 1 or seal.sequence in eras
            if not is_next or (seal.sequence, seal.previous) != (row["id"], progress.last_seal):
                raise EvidenceError(f"{name} does not follow from the seal before it.")
            logged_head = connection.scalar(sa.select(log.mac).where(log.id == seal.audit_entries))
            if logged_head != seal.audit_head:
                raise EvidenceError(f"{name} was made over a different audit log.")
            window = find_window(connection, seal.key_commitment)
            tree = window and load_receipts(authority, connection, window)[0]
            if not tree or tree.root != seal.merkle_root:
                raise EvidenceError(f"{name} does not match its window's receipts.")
            if row["timestamp"] is not None:
                check_timestamp(f"seal {row['id']}", digest, row["timestamp"], self._tsa_root)
                self._count("stamps")
            progress.last_seal = digest.hex()
            self._passed("seals", row)
            if time.monotonic() > deadline:
                return False
        return len(page) < _PAGE

    def _check_tree(self, connection: sa.Connection, state: Row) -> bool:
        size, tree = self._progress.last.get("leaves", 0), tree_in(connection)
        leaves = self._next(connection, tables.leaves, "leaves")
        seals = self._next(connection, tables.seals, "joined")[: len(leaves)]
        grown = tree.grown(size, (stored_digest("seal", row["statement"]) for row in seals))
        for leaf, seal, hashes in zip(leaves, seals, grown, strict=False):
            size += 1
            if (leaf["id"], leaf["seal_id"], leaf["hashes"]) != (size, seal["id"], hashes):
                raise EvidenceError(f"Row {size} of table leaves was altered or removed.")
            self._passed("leaves", leaf)
            self._passed("joined", seal)
        if len(seals) == _PAGE:
            return False
        signed = Checkpoint.read(state["checkpoint"]) if state["checkpoint"] else None
        expected = (signed.size, signed.root) if signed else (0, tree.root(0))
        if len(leaves) > len(seals) or (size, tree.root(size)) != expected:
            raise EvidenceError("Table leaves is not the tree that the checkpoint signs.")
        return True

    def _check_stamps(self, connection: sa.Connection, _: Row) -> bool:
        for row in (page := self._next(connection, tables.stamps, "stamps")):
            name, note = f"checkpoint {row['id']}", row["checkpoint"]
            stamped = Checkpoint.verified(note, self._authority.public_key)
            if (stamped.size, stamped.root) != (row["id"], tree_in(connection).root(row["id"])):
                raise EvidenceError(f"In table stamps, {name} is of another tree.")
            check_timestamp(name, note.encode(), row["timestamp"], self._tsa_root)
            self._passed("stamps", row)
        return len(page) < _PAGE

    def _check_no_contradiction(self, _: sa.Connection, state: Row) -> bool:
        if state["contradicted_by"]:
            raise EvidenceError(
                "The database lacks seals that this authority has signed. Restore a newer "
                "backup, or run `timemark-keys acknowledge-gap`."
            )
        return True
