"""Connections, transactions and migrations, for SQLite and PostgreSQL."""

import os
import ssl
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock
from sqlalchemy.exc import SQLAlchemyError

from keyservice._authority._store._postgres import (
    BEGIN_READ,
    BEGIN_WRITE,
    describe_failure,
    dump_postgres,
    postgres_engine,
)
from keyservice._authority._store._tables import REVISION
from timemark._shared import ConfigurationError, ServiceError

_WAIT_SECONDS = 30


class DatabaseError(ServiceError):
    def __init__(self, detail: str) -> None:
        super().__init__(
            f"The authority's database failed ({detail}). "
            "Check that it is running, reachable and writable, and has disk space."
        )


class Database:
    def __init__(self, location: Path | str) -> None:
        """`location` is a SQLite file or a PostgreSQL URL."""
        self.location = location
        self._is_sqlite = isinstance(location, Path)
        self._engine = (
            _sqlite(location)
            if isinstance(location, Path)
            else postgres_engine(location, _WAIT_SECONDS)
        )
        self._process = os.getpid()
        # Waiting here is fair and prompt; waiting inside SQLite is by polling.
        self._writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A view of one moment."""
        with self._connect() as connection:
            connection.exec_driver_sql("BEGIN" if self._is_sqlite else BEGIN_READ)
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """The only write under way in any process; on disk when the block ends."""
        self._notice_fork()
        writer = self._writer
        # Behind a database that hangs, each waiting writer would otherwise hang in its turn.
        if not writer.acquire(timeout=_WAIT_SECONDS):
            raise DatabaseError("an earlier write has not finished")
        try:
            with self._sole_writer(), self._connect() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self._is_sqlite else BEGIN_WRITE)
                yield connection
                connection.commit()
        finally:
            writer.release()

    def revision(self) -> str | None:
        with self.read() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()

    def migrate(self) -> None:
        revision = self.revision()
        if revision == REVISION:
            return
        if revision is not None and revision > REVISION:
            raise ConfigurationError("The database is from a later release. Upgrade TimeMark.")
        # Importing Alembic takes longer than a small search.
        from alembic import command, config

        plan = config.Config()
        scripts = str(Path(__file__).with_name("_migrations"))
        plan.set_main_option("script_location", scripts.replace("%", "%%"))
        with self.write() as connection:
            plan.attributes["connection"] = connection
            command.upgrade(plan, "head")

    def copy_to(self, folder: Path) -> Path:
        """A copy of one moment, made while others write. Only its owner can read it."""
        name = "authority.dump" if isinstance(self.location, str) else self.location.name
        (copy := folder / name).touch(mode=0o600)
        if isinstance(self.location, str):
            dump_postgres(self.location, copy)
        else:
            with self._connect() as connection:
                connection.exec_driver_sql("VACUUM INTO ?", (str(copy),))
        return copy

    def close(self) -> None:
        self._engine.dispose()

    def _sole_writer(self) -> AbstractContextManager[object]:
        """SQLite up to 3.51.2 can lose a write that meets another process's checkpoint, and its
        own lock ends before the checkpoint that follows a commit. This one does not."""
        if isinstance(self.location, str):
            return nullcontext()
        try:
            lock = FileLock(f"{self.location}-lock", _WAIT_SECONDS, mode=0o600)
            return lock.acquire(poll_interval=0.002)
        except OSError as error:
            raise DatabaseError(error.strerror or "another process keeps it locked") from None

    def _notice_fork(self) -> None:
        if self._process != os.getpid():
            self._process, self._writer = os.getpid(), threading.Lock()
            self._engine.dispose(close=False)

    @contextmanager
    def _connect(self) -> Iterator[sa.Connection]:
        self._notice_fork()
        try:
            with self._engine.connect() as connection:
                yield connection
        except (SQLAlchemyError, ConnectionError, TimeoutError, ssl.SSLError) as error:
            cause = getattr(error, "orig", None) or error
            is_plain = self._is_sqlite and cause is not error
            raise DatabaseError(str(cause) if is_plain else describe_failure(cause)) from None


def _sqlite(file: Path) -> sa.Engine:
    # SQLite gives its journal the mode of the database. Closing a second descriptor of an
    # existing database would drop this process's locks on it.
    if not file.exists():
        file.touch(mode=0o600)
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(file)),
        connect_args={"timeout": _WAIT_SECONDS, "isolation_level": None},
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine
