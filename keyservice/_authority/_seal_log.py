"""The public log: a tree over all seals, its signed checkpoint, and proofs from it."""

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._store import AlteredSealError, Change, tables
from timemark._evidence import (
    NO_PREVIOUS_SEAL,
    Checkpoint,
    GrowingTree,
    fingerprint,
    is_signed,
    stored_digest,
)
from timemark._shared import InputError, format_time

_SEALS_AT_ONCE = 2000

_leaves, _seals, _stamps = tables.leaves.c, tables.seals.c, tables.stamps.c


def tree_in(connection: sa.Connection) -> GrowingTree:
    def read(numbers: Collection[int]) -> dict[int, bytes]:
        rows = connection.execute(tables.leaves.select().where(_leaves.id.in_(numbers)))
        return {row.id: row.hashes for row in rows if isinstance(row.hashes, bytes)}

    return GrowingTree(read)


def newest_checkpoint(authority: Authority) -> str:
    """It covers every seal. Those from before the log existed join it here."""
    while True:
        with authority.database.read() as connection:
            note: str | None = authority.ledger.state(connection)["checkpoint"]
            if note and not _outside(connection, Checkpoint.read(note).size, most=1):
                return note
        with authority.ledger.change() as change:
            extend_log(authority, change)


def dated_checkpoint(authority: Authority, note: str, as_of: int) -> str:
    return replace(Checkpoint.read(note), as_of=format_time(as_of)).signed(authority.sign)


def extend_log(authority: Authority, change: Change) -> None:
    """Add the next seals, and sign the tree. Only what the state's MAC vouches for is believed."""
    connection, state = change.connection, change.state
    tree = tree_in(connection)
    old = Checkpoint(fingerprint(authority.public_key), 1, 0, tree.root(0))
    old = Checkpoint.read(state["checkpoint"]) if state["checkpoint"] else old
    rows = _outside(connection, old.size, _SEALS_AT_ONCE)
    digests = [stored_digest("seal", str(row.statement)) for row in rows]
    chain = [state["last_seal"] or NO_PREVIOUS_SEAL, *(digest.hex() for digest in digests)]
    # Each seal names the one before, so the last signature vouches for all of them.
    if (
        tree.root(old.size) != old.root
        or [_previous(row) for row in rows] != chain[:-1]
        or (rows and not is_signed(authority.public_key, digests[-1], str(rows[-1].signature)))
    ):
        raise AlteredSealError
    leaves = [
        {"id": old.size + number, "seal_id": rows[number - 1].id, "hashes": hashes}
        for number, hashes in enumerate(tree.grown(old.size, digests), 1)
    ]
    if leaves:
        connection.execute(tables.leaves.insert(), leaves)
    size = old.size + len(leaves)
    note = replace(old, size=size, root=tree.root(size)).signed(authority.sign)
    state.update(checkpoint=note, last_seal=chain[-1])


def _outside(connection: sa.Connection, size: int, most: int) -> list[sa.Row[Any]]:
    last = connection.scalar(sa.select(_leaves.seal_id).where(_leaves.id == size)) or 0
    later = tables.seals.select().where(_seals.id > last).order_by(_seals.id)
    return list(connection.execute(later.limit(most)))


def _previous(row: sa.Row[Any]) -> object:
    try:
        return json.loads(row.statement)["previous"]
    except (ValueError, LookupError, TypeError):
        return None


def prove_inclusion(authority: Authority, sequence: int, size: int | None = None) -> dict[str, Any]:
    """In the tree of that size. With none, in the earliest checkpoint that has a time stamp and
    covers the seal, or else in the newest."""
    note, stamp = newest_checkpoint(authority), None
    newest = Checkpoint.read(note).size
    with authority.database.read() as connection:
        number = connection.scalar(sa.select(_leaves.id).where(_leaves.seal_id == sequence))
        if number is None or not number <= (size or newest) <= newest:
            raise InputError(f"The log has {newest:,} seals, and that tree does not hold this one.")
        covering = tables.stamps.select().where(_stamps.id.between(number, newest))
        if not size and (row := connection.execute(covering.order_by(_stamps.id).limit(1)).first()):
            note, stamp, newest = row.checkpoint, row.timestamp.hex(), row.id
        path = tree_in(connection).inclusion_proof(number - 1, size or newest)
    proof = {"index": number - 1, "path": [node.hex() for node in path]}
    return proof if size else proof | {"checkpoint": note, "timestamp": stamp}


def prove_consistency(authority: Authority, old_size: int, size: int) -> list[str]:
    newest = Checkpoint.read(newest_checkpoint(authority)).size
    if not 0 <= old_size <= size <= newest:
        raise InputError(f"The log has {newest:,} seals. Ask for 0 ≤ old ≤ size ≤ {newest}.")
    with authority.database.read() as connection:
        return [node.hex() for node in tree_in(connection).consistency_proof(old_size, size)]
