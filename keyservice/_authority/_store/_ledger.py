"""Every change to the database, made together with its entry in a tamper-evident log.

Each entry is chained to the last by a MAC whose key comes from the key store, and lists a
fingerprint of each row that it wrote. So the log vouches for the tables too.
"""

import hashlib
import hmac
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from keyservice._authority._store import _tables as tables
from keyservice._authority._store._database import Database
from keyservice._shared import Clock
from timemark._shared import ServiceError, format_time, label

EMPTY_LOG_HEAD = "0" * 64

Row = Mapping[Any, Any]


class AlteredStateError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "The row in table authority was altered outside TimeMark. "
            "Restore the database from a backup."
        )


class AlteredSealError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "A seal or its receipts were altered in the database. "
            "Run `timemark-keys audit`, and restore the database from a backup."
        )


def _encode(content: object) -> str:
    return json.dumps(
        content,
        sort_keys=True,
        separators=(",", ":"),
        default=lambda blob: hashlib.sha256(blob).hexdigest(),
    )


def row_fingerprint(row: Row) -> str:
    # Leaving out NULLs lets a migration add a column without disturbing old rows.
    present = {str(name): value for name, value in row.items() if value is not None}
    return hashlib.sha256(_encode(present).encode()).hexdigest()[:32]


class Ledger:
    def __init__(self, database: Database, clock: Clock, mac_key: bytes) -> None:
        self.database = database
        self.clock = clock
        self._mac_key = mac_key

    def mac(self, purpose: str, message: bytes) -> str:
        return hmac.digest(self._mac_key, label(purpose) + message, "sha256").hex()

    def entry_mac(self, previous_mac: str, entry: str) -> str:
        return self.mac("log-entry", (previous_mac + entry).encode())

    def batch_mac(self, window: sa.Row[Any], receipts: bytes) -> str:
        """It names the window as it was, so re-dating a row lets no late receipts into a seal."""
        named = _encode([window.provider, window.start, window.key_commitment]).encode()
        return self.mac("receipt-batch", named + receipts)

    def chain_mac(self, window: sa.Row[Any], batch: Row) -> str:
        named = [window.provider, window.start, window.key_commitment]
        fields = [batch[name] for name in ("deployment_id", "passages", "root", "content")]
        return self.mac("chain-batch", _encode([named, fields]).encode())

    def derived_key(self, purpose: str, name: str = "") -> bytes:
        """For AES. It needs no call to the key store, so receipts are taken while that is away."""
        return bytes.fromhex(self.mac(purpose, name.encode()))[:16]

    def state_mac(self, state: Row) -> str:
        return self.mac("state", row_fingerprint({**state, "mac": None}).encode())

    def is_intact(self, state: Row) -> bool:
        return hmac.compare_digest(self.state_mac(state).encode(), str(state["mac"]).encode())

    def check_intact(self, state: Row) -> None:
        if not self.is_intact(state):
            raise AlteredStateError

    def state(self, connection: sa.Connection) -> dict[str, Any]:
        """The one row of table authority."""
        state = dict(connection.execute(tables.authority.select()).mappings().one())
        self.check_intact(state)
        return state

    def probe(self) -> None:
        """Write something, since a full or read-only database still answers reads."""
        with self.database.write() as connection:
            state = self.state(connection)
            self.save(connection, state | {"probes": (state["probes"] or 0) + 1})

    def save(self, connection: sa.Connection, state: dict[str, Any]) -> None:
        connection.execute(tables.authority.update(), state | {"mac": self.state_mac(state)})

    @contextmanager
    def change(self) -> Iterator["Change"]:
        with self.database.write() as connection:
            state = self.state(connection)
            change = Change(self, connection, dict(state))
            yield change
            if change.state != state:
                change.save()


class Change:
    """One transaction. Rows written through it are listed by the next `record`."""

    def __init__(self, ledger: Ledger, connection: sa.Connection, state: dict[str, Any]) -> None:
        self._ledger = ledger
        self._written: dict[str, str] = {}
        self.connection = connection
        self.state = state
        self.clock_time = ledger.clock.now()

    def advance_clock(self) -> float:
        """The time, never earlier than any replica has acted on before."""
        now: float = max(self.clock_time, self.state["clock_floor"])
        self.state["clock_floor"] = int(now)
        return now

    def insert(self, table: sa.Table, **values: Any) -> int:
        return self._note(table, table.insert().values(values).returning(table))

    def update(self, table: sa.Table, row_id: int, **values: Any) -> None:
        """Also logs what the row was, so that an earlier alteration is not covered up."""
        chosen = table.c.id == row_id
        before = self.connection.execute(table.select().where(chosen)).mappings().one()
        self._note(table, table.update().where(chosen).values(values).returning(table))
        self._written[f"{table.name}/{row_id}"] += f"<{row_fingerprint(before)}"

    def record(self, actor: str, event: str, **details: Any) -> None:
        entry = _encode(
            {"at": format_time(self.clock_time), "actor": actor, "event": event}
            | {"details": details, "rows": self._written}
        )
        number = self.state["log_entries"] + 1
        mac = self._ledger.entry_mac(self.state["log_head"], entry)
        self.connection.execute(
            tables.audit_log.insert(), {"id": number, "entry": entry, "mac": mac}
        )
        self.state.update(log_entries=number, log_head=mac)
        self._written = {}

    def save(self) -> None:
        self._ledger.save(self.connection, self.state)

    def _note(self, table: sa.Table, statement: sa.Executable) -> int:
        row = self.connection.execute(statement).mappings().one()
        self._written[f"{table.name}/{row['id']}"] = row_fingerprint(row)
        return int(row["id"])
