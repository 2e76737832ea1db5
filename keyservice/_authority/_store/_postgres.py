"""Reach PostgreSQL through pg8000, from a URL written as for psql."""

import ssl
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from keyservice._shared import is_loopback
from timemark._shared import ConfigurationError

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

_OPTIONS = ("host", "sslmode", "sslrootcert", "sslcert", "sslkey")
_SSL_MODES = ("disable", "require", "verify-ca", "verify-full")
_COMMON_FAILURES = {
    "28000": "it does not admit this user",
    "28P01": "it refused the password",
    "3D000": "there is no database of that name",
    "42501": "this user lacks a privilege",
    "53100": "its disk is full",
    "53300": "it has too many connections",
}


def postgres_engine(text: str, timeout: float) -> sa.Engine:
    url = _parse(text)
    options = {name: str(value) for name, value in url.query.items()}
    arguments: dict[str, Any] = {"timeout": timeout, "application_name": "timemark"}
    if "host" in options:
        arguments["unix_sock"] = f"{options['host']}/.s.PGSQL.{url.port or 5432}"
    is_local = "host" in options or is_loopback(url.host or "localhost")
    arguments["ssl_context"] = _tls(options, "disable" if is_local else "verify-full")
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+pg8000", query={}),
            connect_args=arguments,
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

    return engine


def describe_failure(error: BaseException) -> str:
    """Never the server's message, which can quote a row."""
    if isinstance(error, ssl.SSLError):
        return "TLS failed; see sslmode and sslrootcert"
    if error.args == ("Server refuses SSL",):
        return "it offers no TLS; see sslmode"
    if error.args and isinstance(fields := error.args[0], dict):
        code = str(fields.get("C"))
        return _COMMON_FAILURES.get(code, f"SQLSTATE {code}")
    return "no connection" if type(error).__name__ == "InterfaceError" else type(error).__name__


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if not (url and url.get_backend_name() in ("postgresql", "postgres") and url.username):
        raise ConfigurationError(
            "TIMEMARK_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/DATABASE. "
            "Leave it unset to use SQLite."
        )
    if not set(url.query) <= set(_OPTIONS):
        raise ConfigurationError(
            f"TIMEMARK_DATABASE_URL takes only these options: {', '.join(_OPTIONS)}."
        )
    return url


def _tls(options: Mapping[str, str], default_mode: str) -> ssl.SSLContext | bool:
    names_files = bool(options.keys() & {"sslrootcert", "sslcert"})
    mode = options.get("sslmode", "verify-full" if names_files else default_mode)
    if mode not in _SSL_MODES:
        raise ConfigurationError(f"sslmode must be one of: {', '.join(_SSL_MODES)}.")
    if mode == "disable":
        return False
    try:
        context = ssl.create_default_context(cafile=options.get("sslrootcert"))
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
