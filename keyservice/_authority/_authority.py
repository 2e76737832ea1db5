"""An open authority: its database, its key store and the terms fixed when it was made."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa
from filelock import FileLock
from numpy.typing import ArrayLike

from keyservice._authority._keys import (
    DAY,
    DerivedKeys,
    KeyStore,
    MissingKeyError,
    SoftwareKeyStore,
    open_store,
    remember_token,
)
from keyservice._authority._store import EMPTY_LOG_HEAD, Change, Database, Ledger, tables
from keyservice._shared import SYSTEM_CLOCK, Clock, Settings
from timemark._evidence import encode_signature, is_signed, statement_digest
from timemark._shared import ConfigurationError, ServiceError, label

DEFAULT_WINDOW_SECONDS = 60
DEFAULT_HOLD_SECONDS = 600
OPERATOR = "operator"

_DATABASE_FILE = "authority.sqlite"


class AuthorityExistsError(ConfigurationError):
    pass


class NoAuthorityError(ConfigurationError):
    pass


class HaltedError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "The authority's database lacks seals that it has signed, as after restoring a backup. "
            "It signs and leases nothing until its operator runs `timemark-keys acknowledge-gap`."
        )


@dataclass(frozen=True, repr=False)
class Authority:
    ledger: Ledger
    store: KeyStore
    window_seconds: int
    hold_seconds: int
    signing_key: str
    public_key: bytes = field(repr=False)
    receipt_tallies: dict[int, tuple[int, int]] = field(default_factory=dict, compare=False)
    """A cache, by window: the last batch counted, and the receipts up to it."""

    @property
    def database(self) -> Database:
        return self.ledger.database

    def hold_end(self, window_start: int) -> int:
        return window_start + self.window_seconds + self.hold_seconds

    def check_not_halted(self) -> None:
        with self.database.read() as connection:
            if self.ledger.state(connection)["contradicted_by"]:
                raise HaltedError

    def sign(self, digest: bytes) -> str:
        self.check_not_halted()
        return self.sign_even_if_halted(digest)

    def sign_even_if_halted(self, digest: bytes) -> str:
        return encode_signature(*self.store.sign(self.signing_key, digest))

    def keys(
        self, roots: dict[int, str], provider: str, root_ids: ArrayLike, starts: ArrayLike
    ) -> DerivedKeys:
        arrays = np.asarray(root_ids, np.int64), np.asarray(starts, np.int64)
        return DerivedKeys.derive(self.store, roots, provider, self.window_seconds, *arrays)

    def rotate_root(self) -> None:
        """Later leases come from a new root. The old ones stay, for the windows that they keyed."""
        with self.ledger.change() as change:
            add_root(change, self.store)
            change.record(OPERATOR, "root_rotated")

    def close(self) -> None:
        self.database.close()


def read_roots(connection: sa.Connection) -> dict[int, str]:
    return {row.id: row.name for row in connection.execute(tables.roots.select())}


def add_root(change: Change, store: KeyStore) -> None:
    _record_root(change, store, _create_root(store))


def create_authority(
    settings: Settings,
    *,
    window_seconds: int = DEFAULT_WINDOW_SECONDS,
    hold_seconds: int = DEFAULT_HOLD_SECONDS,
    clock: Clock = SYSTEM_CLOCK,
) -> Authority:
    if window_seconds < 1 or DAY % window_seconds:
        raise ConfigurationError("The window must divide a day evenly: try 10, 60 or 3600 seconds.")
    if not 1 <= hold_seconds <= DAY:
        raise ConfigurationError(f"The hold must be from 1 to {DAY} seconds.")
    with _home_lock(settings.home):
        database = Database(_location(settings))
        database.migrate()
        with database.write() as connection:
            if connection.execute(tables.authority.select()).first():
                raise AuthorityExistsError(
                    f"{describe_location(settings)} already holds an authority, which was left "
                    "as it is. For a second one, choose another TIMEMARK_HOME."
                )
            store = open_store(settings)
            signing_key, root = _new_name("signing"), _create_root(store)
            state: dict[str, Any] = {
                "id": 1,
                "window_seconds": window_seconds,
                "hold_seconds": hold_seconds,
                "key_store": store.kind,
                "signing_key": signing_key,
                "public_key": store.create_signing_key(signing_key),
                "clock_floor": 0,
                "receipt_batches": 0,
                "log_entries": 0,
                "log_head": EMPTY_LOG_HEAD,
                "mac": "",
            }
            connection.execute(tables.authority.insert(), state)
            change = Change(_ledger(database, clock, store, root), connection, state)
            _record_root(change, store, root)
            change.record(OPERATOR, "created", window=window_seconds, hold=hold_seconds)
            change.save()
            remember_token(settings)
    return _load(settings, database, store, clock)


def open_authority(
    settings: Settings, *, clock: Clock = SYSTEM_CLOCK, store: KeyStore | None = None
) -> Authority:
    """`store` stands in for the key store that the settings name."""
    location = _location(settings)
    if isinstance(location, Path) and not location.exists():
        raise _no_authority(settings)
    with _home_lock(settings.home):
        database = Database(location)
        if database.revision() is None:
            raise _no_authority(settings)
        database.migrate()
    return _load(settings, database, store or open_store(settings), clock)


def _load(settings: Settings, database: Database, store: KeyStore, clock: Clock) -> Authority:
    with database.read() as connection:
        state = connection.execute(tables.authority.select()).first()
        roots = connection.execute(tables.roots.select().order_by(tables.roots.c.id)).all()
    if state is None:
        raise _no_authority(settings)
    if state.key_store != store.kind:
        raise ConfigurationError(
            "This authority keeps its keys in an HSM. Name the token in TIMEMARK_PKCS11."
            if store.kind == SoftwareKeyStore.kind
            else "This authority keeps its keys in files, not in an HSM. Unset TIMEMARK_PKCS11."
        )
    if not roots or any(_check_value(store, root.name) != root.check_value for root in roots):
        raise MissingKeyError
    ledger = _ledger(database, clock, store, roots[0].name)
    # The terms and the public key below are believed from here on.
    ledger.check_intact(state._mapping)
    authority = Authority(
        ledger,
        store,
        state.window_seconds,
        state.hold_seconds,
        state.signing_key,
        state.public_key,
    )
    probe = statement_digest("probe", None)
    if not is_signed(authority.public_key, probe, authority.sign_even_if_halted(probe)):
        raise MissingKeyError
    return authority


def _ledger(database: Database, clock: Clock, store: KeyStore, first_root: str) -> Ledger:
    return Ledger(database, clock, store.mac(first_root, label("ledger-key")))


def _new_name(kind: str) -> str:
    # Random, so that a key left by an interrupted start, or by another authority, is never reused.
    return f"timemark-{kind}-{secrets.token_hex(8)}"


def _create_root(store: KeyStore) -> str:
    name = _new_name("root")
    store.create_root(name)
    return name


def _record_root(change: Change, store: KeyStore, name: str) -> None:
    check_value = _check_value(store, name)
    change.insert(
        tables.roots, name=name, check_value=check_value, created_at=int(change.clock_time)
    )


def _check_value(store: KeyStore, root: str) -> str:
    return store.mac(root, label("root-check")).hex()


def _location(settings: Settings) -> Path | str:
    return settings.database_url or settings.home / _DATABASE_FILE


def describe_location(settings: Settings) -> str:
    return "TIMEMARK_DATABASE_URL" if settings.database_url else str(settings.home)


def _no_authority(settings: Settings) -> NoAuthorityError:
    return NoAuthorityError(
        f"There is no authority in {describe_location(settings)}. Set TIMEMARK_URL and "
        "TIMEMARK_TOKEN to use a key service, set TIMEMARK_HOME to where the text was generated, "
        "or make one with `timemark-keys init`."
    )


@contextmanager
def _home_lock(home: Path) -> Iterator[None]:
    """Processes that find the same empty home take turns."""
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        held = FileLock(home / "lock", mode=0o600).acquire()
    except OSError as error:
        raise ServiceError(
            f"Cannot use {home}: {error.strerror}. Set TIMEMARK_HOME to a writable folder."
        ) from None
    with held:
        yield
