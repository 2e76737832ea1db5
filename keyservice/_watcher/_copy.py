"""A watcher's own copy of the log, in one SQLite file."""

import json
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from timemark._evidence import GrowingTree, Seal
from timemark._shared import InputError

Signed = dict[str, Any]

_APPLICATION, _VERSION = 0x546D5761, 1
# A seal that an acknowledged gap has taken out of the log stays here, with no leaf.
_SCHEMA = (
    "CREATE TABLE checkpoint (note TEXT NOT NULL)",
    "CREATE TABLE seals (key_commitment TEXT PRIMARY KEY, leaf INTEGER UNIQUE, hashes BLOB, "
    "signed TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {_VERSION}",
)


class Copy:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.tree = GrowingTree(self._hashes)

    @property
    def checkpoint(self) -> str | None:
        note: str | None = self._value("SELECT note FROM checkpoint")
        return note

    @property
    def size(self) -> int:
        return int(self._value("SELECT max(leaf) FROM seals") or 0)

    def newest_seal(self) -> Signed | None:
        return self._seal("leaf = (SELECT max(leaf) FROM seals)")

    def seal_of(self, key_commitment: str) -> Signed | None:
        return self._seal("key_commitment = ?", key_commitment)

    def add(self, seal: Seal, signed: Signed) -> None:
        size = self.size
        [hashes] = self.tree.grown(size, [seal.digest])
        row = seal.key_commitment, size + 1, hashes, json.dumps(signed)
        self._database.execute("INSERT OR REPLACE INTO seals VALUES (?, ?, ?, ?)", row)

    def accept(self, note: str) -> None:
        self._database.execute("DELETE FROM checkpoint")
        self._database.execute("INSERT INTO checkpoint VALUES (?)", [note])

    def begin_anew(self) -> None:
        self._database.execute("UPDATE seals SET leaf = NULL, hashes = NULL")

    def count_lost(self) -> int:
        return int(self._value("SELECT count(*) FROM seals WHERE leaf IS NULL"))

    def _hashes(self, leaves: Collection[int]) -> dict[int, bytes]:
        return {n: self._value("SELECT hashes FROM seals WHERE leaf = ?", n) for n in leaves}

    def _seal(self, condition: str, *values: object) -> Signed | None:
        signed = self._value(f"SELECT signed FROM seals WHERE {condition}", *values)
        return json.loads(signed) if signed else None

    def _value(self, query: str, *values: object) -> Any:
        row = self._database.execute(query, values).fetchone()
        return row and row[0]


@contextmanager
def open_copy(file: Path) -> Iterator[Copy]:
    """What the block changes is kept only if it ends without an error."""
    try:
        with closing(sqlite3.connect(file, isolation_level=None)) as database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    database.execute(statement)
            marks = database.execute("SELECT * FROM pragma_application_id, pragma_user_version")
            if marks.fetchone() != (_APPLICATION, _VERSION):
                raise sqlite3.Error("it is no watcher's state, or that of a later release")
            yield Copy(database)
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise InputError(f"Cannot use {file} ({error}). Give --state a file of its own.") from None
