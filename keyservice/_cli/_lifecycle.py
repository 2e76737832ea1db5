"""Commands that make an authority, and change its keys."""

from contextlib import closing

import click

from keyservice._authority import (
    DEFAULT_HOLD_SECONDS,
    DEFAULT_WINDOW_SECONDS,
    create_authority,
    describe_location,
    plan_reset,
    reset_clock,
    try_token,
)
from keyservice._cli._opening import local_authority
from keyservice._shared import load_settings, printable
from timemark._evidence import fingerprint
from timemark._shared import format_time


@click.command()
@click.option(
    "--pkcs11", metavar="URI", help="Keep the keys in this token (RFC 7512), not in files."
)
@click.option(
    "--window",
    default=DEFAULT_WINDOW_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="How long one key lasts, and so how finely a text is dated.",
)
@click.option(
    "--hold",
    default=DEFAULT_HOLD_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="How long after a window its receipts are taken, before it is sealed.",
)
def init(pkcs11: str | None, window: int, hold: int) -> None:
    """Make a new authority. Window and hold cannot be changed later."""
    settings = load_settings(needs_token=False, pkcs11=pkcs11)
    with closing(create_authority(settings, window_seconds=window, hold_seconds=hold)) as authority:
        store = "the HSM" if authority.store.kind == "pkcs11" else "files"
        click.echo(
            f"Made an authority in {printable(describe_location(settings))}, with its keys in "
            f"{store}, a window of {window} s and a hold of {hold} s.\n"
            f"Its public key has the fingerprint {fingerprint(authority.public_key)}.\n"
            "Next: `timemark-keys add provider NAME`, then `timemark-keys serve`."
        )


@click.command("try-token")
@click.option("--pkcs11", metavar="URI", help="The token (RFC 7512).")
def trial(pkcs11: str | None) -> int:
    """Say what a token lacks, before `init`.

    It makes and uses keys as an authority would, and destroys them. Exits 1 if something fails.
    """
    faults = 0
    for name, fault in try_token(load_settings(needs_token=False, pkcs11=pkcs11)):
        click.echo(f"FAILS  {name}: {fault}" if fault else f"works  {name}")
        faults += bool(fault)
    click.echo(f"This token {'cannot' if faults else 'can'} keep an authority's keys.")
    return min(faults, 1)


@click.command()
def rotate() -> None:
    """Take later keys from a new root. Old texts stay verifiable."""
    with local_authority() as authority:
        authority.rotate_root()
    click.echo("Leases now come from a new root. Back up the key store, and keep the old roots.")


@click.command("reset-clock")
@click.option("--yes", is_flag=True, help="Do it. Without this, only show what would be done.")
def reset(yes: bool) -> None:
    """Recover after acting on a clock that was ahead.

    Correct the clock of every replica first. Windows that lie in the future are voided: texts
    marked with their keys can no longer be dated.
    """
    with local_authority() as authority:
        found = reset_clock(authority) if yes else plan_reset(authority)
    if not found.is_needed:
        click.echo("The authority has not acted at any future time. There is nothing to reset.")
        return
    click.echo(
        f"This machine's clock shows {format_time(found.now)}, "
        f"but the authority has acted at {format_time(found.floor)}.\n"
        f"Windows leased in the future: {len(found.windows)}"
    )
    for window in found.windows:
        sealed = "  (sealed)" if window.sealed else ""
        click.echo(f"  {format_time(window.start)}  {printable(window.provider)}{sealed}")
    click.echo(
        "They are void, and leases resume from a new root. Back up the key store, "
        "and restart any replica that saw the clock jump."
        if yes
        else "Nothing was changed. If this machine's clock is right, run this again with --yes."
    )


COMMANDS = (init, trial, rotate, reset)
