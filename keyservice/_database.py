"""Connections, transactions and migrations, for SQLite and PostgreSQL."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from keyservice._tables import REVISION
from timemark._errors import ConfigurationError, ServiceError

_WAIT_SECONDS = 30
# Any constant will do, as long as every replica uses the same.
_POSTGRES_WRITE_LOCK = 0x54696D654D61726B


class Database:
    def __init__(self, location: Path | str) -> None:
        """`location` is a SQLite file or a PostgreSQL URL."""
        self._is_sqlite = isinstance(location, Path)
        self._engine = _sqlite(location) if isinstance(location, Path) else _postgres(location)
        self._process = os.getpid()
        # Waiting here is fair and prompt; waiting inside SQLite is by polling.
        self._writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A view of one moment."""
        with self._connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self._is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """The only write under way in any process; on disk when the block ends."""
        self._notice_fork()
        with self._writer, self._connect() as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE"
                if self._is_sqlite
                else f"SELECT pg_advisory_xact_lock({_POSTGRES_WRITE_LOCK})"
            )
            yield connection
            connection.commit()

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

    def close(self) -> None:
        self._engine.dispose()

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
        except (SQLAlchemyError, ConnectionError, TimeoutError) as error:
            # A PostgreSQL message can quote a row, so only its kind is shown.
            cause = getattr(error, "orig", error)
            detail = cause if self._is_sqlite and cause is not error else type(cause).__name__
            raise ServiceError(
                f"The authority's database failed ({detail}). "
                "Check that it is running, reachable and writable, and has disk space."
            ) from None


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


def _postgres(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise ConfigurationError(
            "TIMEMARK_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/DATABASE. "
            "Leave it unset to use SQLite."
        )
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+pg8000"),
            connect_args={"timeout": _WAIT_SECONDS},
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise ConfigurationError("PostgreSQL needs TimeMark's `postgres` extra.") from None
