"""Commands for who may call the service. They take effect at once, on every replica."""

import click

from keyservice._authority import ROLES, add_principal, list_principals, replace_token, revoke_token
from keyservice._cli._opening import local_authority
from keyservice._shared import printable
from timemark._shared import format_time

_role = click.argument("role", type=click.Choice(ROLES))
_name = click.argument("name")


@click.command()
@_role
@_name
def add(role: str, name: str) -> None:
    """Add a provider, verifier or auditor, and print its token.

    The token is shown only this once. A provider's name appears in verdicts and public seals.
    """
    with local_authority() as authority:
        click.echo(add_principal(authority, role, name))


@click.command("list")
def list_all() -> None:
    """List the providers, verifiers and auditors."""
    with local_authority() as authority:
        listed = list_principals(authority)
    click.echo(f"{'ROLE':10}{'ADDED':22}{'TOKEN':9}NAME")
    for principal, added_at, has_token in listed:
        state = "active" if has_token else "none"
        name = printable(principal.name)
        click.echo(f"{principal.role:10}{format_time(added_at):22}{state:9}{name}")


@click.command()
@_role
@_name
def revoke(role: str, name: str) -> None:
    """Withdraw a token. A provider's texts stay verifiable."""
    with local_authority() as authority:
        revoke_token(authority, role, name)
    click.echo(f"Revoked the token of the {role} {printable(name)}.")


@click.command()
@_role
@_name
def replace(role: str, name: str) -> None:
    """Print a new token. The old one stops working."""
    with local_authority() as authority:
        click.echo(replace_token(authority, role, name))


COMMANDS = (add, list_all, revoke, replace)
