"""The command with which an outsider follows an authority."""

import time
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import click

from keyservice._client import PublicService
from keyservice._shared import load_settings, show_error
from keyservice._watcher import Watcher
from timemark._evidence import public_key_from_pem
from timemark._shared import ConfigurationError, ServiceError

_PAUSE_SECONDS = 10


@click.command()
@click.option(
    "--trust",
    required=True,
    type=click.File("rb"),
    metavar="KEY",
    help="The authority's public key, in PEM.",
)
@click.option(
    "--state",
    required=True,
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="The file for your copy of the log. It is made if need be.",
)
@click.option("--once", is_flag=True, help="Look once and end.")
def watch(trust: BinaryIO, state: Path, once: bool) -> None:
    """Follow the log of seals at TIMEMARK_URL. This needs no token.

    Exits 1 on a fork, a roll-back or a window sealed twice, and writes the two signed statements
    that prove it to PATH.proof.json.
    """
    settings, public_key = load_settings(needs_token=False), public_key_from_pem(trust.read())
    if not settings.url:
        raise ConfigurationError("Set TIMEMARK_URL to the key service that is to be watched.")
    with closing(PublicService(settings)) as service:
        watcher, said = Watcher(service, public_key, state), None
        while True:
            try:
                checkpoint = watcher.look()
                news = f"The log has {checkpoint.size:,} seals, and agrees with all seen before."
                if checkpoint.era > 1:
                    news += " It has acknowledged gaps: see /v1/gaps."
                if news != said:
                    click.echo(said := news)
            except ServiceError as error:
                if once:
                    raise
                if str(error) != said:
                    show_error(said := str(error))
            if once:
                return
            time.sleep(_PAUSE_SECONDS)


COMMANDS = (watch,)
