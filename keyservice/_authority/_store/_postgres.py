"""Reach PostgreSQL through pg8000, from a URL written as for psql."""

import os
import re
import ssl
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from keyservice._shared import is_loopback
from timemark._shared import ConfigurationError, ServiceError

# Any constant will do, as long as every replica uses the same.
_WRITE_LOCK = 0x54696D654D61726B

BEGIN_READ = "BEGIN ISOLATION LEVEL REPEATABLE READ"
# Whatever the server's defaults: a writer sees the last writer's rows, a commit waits for the
# disk, and a replica that freezes loses the lock before the others give up waiting for it.
BEGIN_WRITE = f"""
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT set_config('synchronous_commit', 'on', true)
        WHERE current_setting('synchronous_commit') = 'off';
    SET LOCAL idle_in_transaction_session_timeout = '25s';
    SELECT pg_advisory_xact_lock({_WRITE_LOCK})
"""

_OPTIONS = ("host", "sslmode", "sslrootcert", "sslcert", "sslkey", "target_session_attrs")
_SSL_MODES = ("disable", "require", "verify-ca", "verify-full")
_SESSIONS = {
    "any": None,
    "read-write": "SELECT current_setting('transaction_read_only') = 'off'",
    "primary": "SELECT NOT pg_is_in_recovery()",
}
_HOSTS = re.compile(r"(?P<before>[^/]*//(?:[^/]*@)?)(?P<hosts>[^/?]*)(?P<after>.*)", re.DOTALL)
_COMMON_FAILURES = {
    "25006": "it is read-only",
    "28000": "it does not admit this user",
    "28P01": "it refused the password",
    "3D000": "there is no database of that name",
    "42501": "this user lacks a privilege",
    "53100": "its disk is full",
    "53300": "it has too many connections",
}


class _NoWritableHostError(ConnectionError):
    pass


def postgres_engine(text: str, timeout: float) -> sa.Engine:
    urls = _parse(text)
    hosts = [_address(url) for url in urls]
    wanted = _SESSIONS[str(urls[0].query.get("target_session_attrs", "any"))]
    try:
        engine = sa.create_engine(
            urls[0].set(drivername="postgresql+pg8000", query={}),
            connect_args={"timeout": timeout, "application_name": "timemark"},
            # The driver would otherwise begin a transaction of its own, for the ping.
            isolation_level="AUTOCOMMIT",
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise ConfigurationError(
            "PostgreSQL needs TimeMark's `postgres` extra. Install timemark[postgres]."
        ) from None

    @sa.event.listens_for(engine, "handle_error")
    def reconnect(context: sa.engine.ExceptionContext) -> None:
        # After a restart the ping can fail in ways that the dialect does not know as a disconnect.
        context.is_disconnect = context.is_disconnect or context.is_pre_ping

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: Any, _record: object, _arguments: object, common: dict[str, Any]) -> Any:
        for host in hosts[:-1]:
            with suppress(dialect.loaded_dbapi.Error, OSError):
                return _suitable(dialect.connect(**common | host), wanted)
        return _suitable(dialect.connect(**common | hosts[-1]), wanted)

    return engine


def dump_postgres(text: str, file: Path) -> None:
    """The password goes by the environment, which other users cannot list."""
    urls = _parse(text)
    hosts = ",".join(
        sa.URL.create("", host=u.host, port=u.port).render_as_string()[3:] for u in urls
    )
    address = _address(urls[0])
    variables = {"PGUSER": urls[0].username, "PGPASSWORD": urls[0].password}
    variables["PGSSLMODE"] = _ssl_mode(urls[0])
    if address["ssl_context"] and variables["PGSSLMODE"] != "require":
        variables["PGSSLROOTCERT"] = ssl.get_default_verify_paths().cafile
    rest = sa.URL.create("", database=urls[0].database, query=urls[0].query).render_as_string()[3:]
    rest = re.sub("sslrootcert=system&?", "", rest).rstrip("?&")
    try:
        done = subprocess.run(
            ["pg_dump", "--no-password", "-Fc", "--file", file, f"postgresql://{hosts}{rest}"],
            env=os.environ | {name: value for name, value in variables.items() if value},
            capture_output=True,
            text=True,
        )
    except FileNotFoundError:
        raise ConfigurationError("A backup of PostgreSQL needs pg_dump. Install it.") from None
    if done.returncode:
        raise ServiceError("pg_dump failed: " + done.stderr.partition("\n")[0])


def describe_failure(error: BaseException) -> str:
    """Never the server's message, which can quote a row."""
    if isinstance(error, ssl.SSLError):
        return "TLS failed; see sslmode and sslrootcert"
    if isinstance(error, _NoWritableHostError):
        return "no host meets target_session_attrs"
    if error.args == ("Server refuses SSL",):
        return "it offers no TLS; see sslmode"
    if error.args and isinstance(fields := error.args[0], dict):
        code = str(fields.get("C"))
        return _COMMON_FAILURES.get(code, f"SQLSTATE {code}")
    return "no connection" if type(error).__name__ == "InterfaceError" else type(error).__name__


def _suitable(connection: Any, wanted: str | None) -> Any:
    connection.autocommit = True
    if wanted and not connection.run(wanted)[0][0]:
        connection.close()
        raise _NoWritableHostError
    return connection


def _parse(text: str) -> list[sa.URL]:
    """One for each host."""
    try:
        parts = _HOSTS.fullmatch(text)
        names = parts["hosts"].split(",") if parts else []
        urls = [sa.make_url(parts["before"] + name + parts["after"]) for name in names if parts]
    except (ArgumentError, ValueError):
        urls = []
    if not (urls and urls[0].get_backend_name() in ("postgresql", "postgres") and urls[0].username):
        raise ConfigurationError(
            "TIMEMARK_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/DATABASE. "
            "Leave it unset to use SQLite."
        )
    if not set(urls[0].query) <= set(_OPTIONS):
        raise ConfigurationError(
            f"TIMEMARK_DATABASE_URL takes only these options: {', '.join(_OPTIONS)}."
        )
    if urls[0].query.get("target_session_attrs", "any") not in _SESSIONS:
        raise ConfigurationError(
            f"The authority writes, so target_session_attrs must be one of: {', '.join(_SESSIONS)}."
        )
    return urls


def _address(url: sa.URL) -> dict[str, Any]:
    options, port = {name: str(value) for name, value in url.query.items()}, url.port or 5432
    address = {"host": url.host or "localhost", "port": port}
    if "host" in options:
        address["unix_sock"] = f"{options['host']}/.s.PGSQL.{port}"
    return address | {"ssl_context": _tls(options, _ssl_mode(url))}


def _ssl_mode(url: sa.URL) -> str:
    is_local = "host" in url.query or is_loopback(url.host or "localhost")
    is_plain = is_local and not url.query.keys() & {"sslrootcert", "sslcert"}
    mode = str(url.query.get("sslmode", "disable" if is_plain else "verify-full"))
    if mode not in _SSL_MODES:
        raise ConfigurationError(f"sslmode must be one of: {', '.join(_SSL_MODES)}.")
    if url.query.get("sslrootcert") == "system" and mode != "verify-full":
        raise ConfigurationError("With sslrootcert=system, sslmode must be verify-full.")
    return mode


def _tls(options: Mapping[str, str], mode: str) -> ssl.SSLContext | bool:
    if mode == "disable":
        return False
    root = options.get("sslrootcert")
    try:
        context = ssl.create_default_context(cafile=None if root == "system" else root)
        if "sslcert" in options:
            context.load_cert_chain(options["sslcert"], options.get("sslkey"), password="")
    except OSError:
        raise ConfigurationError(
            "sslrootcert, sslcert and sslkey must name readable PEM files, the key unencrypted."
        ) from None
    context.check_hostname = mode == "verify-full"
    if mode == "require" and "sslrootcert" not in options:
        context.verify_mode = ssl.CERT_NONE
    return context
