"""Commands that show and check what the authority has on record."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import click
import sqlalchemy as sa

from keyservice._authority import AlteredStateError, Authority, tables
from keyservice._authority import audit as run_audit
from keyservice._cli._opening import local_authority
from keyservice._client import fetch_public_key
from keyservice._shared import load_settings, printable
from timemark._evidence import public_key_to_pem
from timemark._shared import EvidenceError

_PAGE = 1000


@click.command()
@click.option("--last", type=click.IntRange(1, 2**53), metavar="N", help="Only the newest N.")
@click.option("--json", "as_json", is_flag=True, help="One object a line.")
def log(last: int | None, as_json: bool) -> None:
    """Print the audit log, oldest first. `audit` checks it."""
    with local_authority() as authority:
        for row in _log_rows(authority, last):
            try:
                entry = json.loads(row.entry)
                whole = {"number": row.id, **entry, "mac": row.mac}
                line = json.dumps(whole) if as_json else printable(_describe(row.id, entry))
            except (ValueError, LookupError, TypeError, AttributeError):
                raise EvidenceError(
                    f"Entry {row.id} of the log was altered. Run `timemark-keys audit`."
                ) from None
            click.echo(line)


def _log_rows(authority: Authority, last: int | None) -> Iterator[sa.Row[Any]]:
    """Page by page, so that a reader who pauses keeps no transaction open."""
    number = tables.audit_log.c.id
    with authority.database.read() as connection:
        newest = connection.scalar(sa.select(sa.func.max(number))) or 0
    after = newest - last if last else 0
    while True:
        page = tables.audit_log.select().where(number > after, number <= newest)
        with authority.database.read() as connection:
            rows = connection.execute(page.order_by(number).limit(_PAGE)).all()
        if not rows:
            return
        yield from rows
        after = rows[-1].id


def _describe(number: int, entry: dict[str, Any]) -> str:
    details = (f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in entry["details"].items())
    return " ".join([str(number), entry["at"], entry["actor"], entry["event"], *details])


@click.command("public-key")
def public_key() -> None:
    """Print the key that signs seals and bundles, in PEM.

    With TIMEMARK_URL it is fetched from that service, which needs no token.
    """
    settings = load_settings(needs_token=False)
    if settings.url:
        key = fetch_public_key(settings)
    else:
        with local_authority() as authority:
            key = authority.public_key
    click.echo(public_key_to_pem(key), nl=False)


@click.command()
@click.option(
    "--tsa-root",
    type=click.File("rb"),
    metavar="PEM",
    help="Check time stamps against this root certificate.",
)
@click.option("--resume", is_flag=True, help="Go on from what the last audit verified.")
def audit(tsa_root: BinaryIO | None, resume: bool) -> None:
    """Check the log, the tables and the chain of seals.

    Exits 1 and names the first thing that was altered.
    """
    try:
        with local_authority() as authority:
            root, home = (
                tsa_root.read() if tsa_root else None,
                load_settings(needs_token=False).home,
            )
            click.echo(run_audit(authority, root, home / "audit-progress", resume=resume))
    except AlteredStateError as error:
        raise EvidenceError(str(error)) from None


COMMANDS = (log, public_key, audit)
