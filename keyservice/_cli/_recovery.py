"""Commands for a backup, and for going on after it was restored."""

from datetime import UTC, datetime
from pathlib import Path

import click

from keyservice._authority import SoftwareKeyStore, acknowledge_gap, back_up, plan_gap
from keyservice._cli._opening import local_authority
from keyservice._shared import load_settings, printable
from timemark._shared import format_time


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
def backup(folder: Path) -> None:
    """Copy the authority into a new FOLDER that only you can read, also while it serves."""
    with local_authority() as authority:
        copy = back_up(authority, load_settings(needs_token=False).home, folder.absolute())
        has_keys = authority.store.kind == SoftwareKeyStore.kind
    click.echo(
        f"Wrote {printable(str(copy))}, which holds secret salts. "
        + (
            "All the keys are beside it, so encrypt the folder before it leaves this machine."
            if has_keys
            else "The keys are in the HSM, which needs a backup of its own."
        )
    )


@click.command("acknowledge-gap")
@click.option("--reason", default="", help="What happened. It is signed and published.")
@click.option(
    "--since",
    type=click.DateTime(["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%MZ", "%Y-%m-%d"]),
    metavar="TIME",
    help="When the backup was made, in UTC, if that is before the period shown.",
)
@click.option("--yes", is_flag=True, help="Do it. Without this, only show what would be done.")
def acknowledge(reason: str, since: datetime | None, yes: bool) -> None:
    """Say publicly that records were lost, and let the service go on.

    Run it after every restore of a backup. It cannot be taken back.
    """
    start = int(since.replace(tzinfo=UTC).timestamp()) if since else None
    with local_authority() as authority:
        loss = acknowledge_gap(authority, reason, start) if yes else plan_gap(authority, start)
    click.echo(
        f"Records from {format_time(loss.start)} to {format_time(loss.end)} may be lost. "
        f"Seals kept: {loss.seals_kept:,}. Open windows that will never be sealed, since they may "
        f"have been already: {len(loss.windows):,}."
    )
    click.echo(
        "The gap is signed and published, and the service goes on."
        if yes
        else "Nothing was changed. If there is no newer backup, run this with --reason and --yes."
    )


COMMANDS = (backup, acknowledge)
