"""Providers, verifiers and auditors, and their tokens."""

import hashlib
import secrets
from dataclasses import dataclass

import sqlalchemy as sa

from keyservice._authority._authority import OPERATOR, Authority
from keyservice._authority._store import Change, tables
from timemark._shared import InputError, label

ROLES = ("provider", "verifier", "auditor")
_LONGEST_NAME = 100


@dataclass(frozen=True, slots=True)
class Principal:
    id: int
    role: str
    name: str

    @property
    def actor(self) -> str:
        return f"{self.role}:{self.name}"


def add_principal(authority: Authority, role: str, name: str) -> str:
    """Returns the token. Only its hash is kept."""
    token = _new_token()
    with authority.ledger.change() as change:
        if find_principal(change.connection, role, name):
            raise InputError(
                f"There is a {role} of that name. For a new token, use `timemark-keys replace`."
            )
        _insert(change, role, name, _hash(token))
    return token


def ensure_principal(authority: Authority, role: str, name: str) -> Principal:
    """One that has no token, for use inside this process."""
    with authority.ledger.change() as change:
        return find_principal(change.connection, role, name) or _insert(change, role, name, None)


def replace_token(authority: Authority, role: str, name: str) -> str:
    token = _new_token()
    _set_token(authority, role, name, _hash(token), "token_replaced")
    return token


def revoke_token(authority: Authority, role: str, name: str) -> None:
    _set_token(authority, role, name, None, "token_revoked")


def list_principals(authority: Authority) -> list[tuple[Principal, int, bool]]:
    """Each with the time that it was added, and whether it has a token."""
    with authority.database.read() as connection:
        rows = connection.execute(tables.principals.select().order_by(tables.principals.c.id))
        return [
            (Principal(row.id, row.role, row.name), row.created_at, row.token_hash is not None)
            for row in rows
        ]


def authenticate(authority: Authority, token: str) -> Principal | None:
    with authority.database.read() as connection:
        return _select(connection, tables.principals.c.token_hash == _hash(token))


def find_principal(connection: sa.Connection, role: str, name: str) -> Principal | None:
    if not name.isprintable():
        return None
    columns = tables.principals.c
    return _select(connection, (columns.role == role) & (columns.name == name))


def _select(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> Principal | None:
    row = connection.execute(tables.principals.select().where(condition)).first()
    return Principal(row.id, row.role, row.name) if row else None


def _insert(change: Change, role: str, name: str, token_hash: str | None) -> Principal:
    if role not in ROLES:
        raise InputError(f"The role must be one of: {', '.join(ROLES)}.")
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable() and name == name.strip()):
        raise InputError(
            f"A name is 1 to {_LONGEST_NAME} printable characters, with no space at either end."
        )
    row_id = change.insert(
        tables.principals,
        role=role,
        name=name,
        token_hash=token_hash,
        created_at=int(change.clock_time),
    )
    change.record(OPERATOR, "added", role=role, name=name)
    return Principal(row_id, role, name)


def _set_token(
    authority: Authority, role: str, name: str, token_hash: str | None, event: str
) -> None:
    with authority.ledger.change() as change:
        principal = find_principal(change.connection, role, name)
        if principal is None:
            raise InputError(f"There is no {role} of that name. See `timemark-keys list`.")
        change.update(tables.principals, principal.id, token_hash=token_hash)
        change.record(OPERATOR, event, role=role, name=name)


def _new_token() -> str:
    return f"tm1_{secrets.token_urlsafe(32)}"


def _hash(token: str) -> str:
    # A token is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(label("token") + token.encode(errors="replace")).hexdigest()
