"""The command that runs the server."""

import os
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from keyservice._cli._opening import expecting_authority
from keyservice._server import Limits
from keyservice._shared import Address, load_settings, log_to_stderr
from timemark._shared import ConfigurationError

_Function = Callable[..., None]

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _rate_option(name: str, default: float, meaning: str) -> Callable[[_Function], _Function]:
    def check(_context: click.Context, _option: click.Parameter, rate: float) -> float:
        if not 0.001 <= rate <= 1e6:
            raise click.BadParameter("it must be from 0.001 to 1,000,000.")
        return rate

    text = f"Requests a second for each {meaning}."
    return click.option(name, type=float, default=default, callback=check, help=text)


@click.command(context_settings={"show_default": True})
@click.option("--host", default="127.0.0.1", help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8470, help="0 takes a free one.")
@click.option("--tls-cert", type=_FILE, help="The certificate chain, in PEM.")
@click.option("--tls-key", type=_FILE, help="Its private key, if that is in another file.")
@click.option("--allow-plain-http", is_flag=True, help="Go without TLS beyond loopback.")
@click.option(
    "--search-workers",
    type=click.IntRange(1, 1024),
    default=Limits.search_workers,
    help="Searches that run at once, each in a process.",
)
@click.option(
    "--search-queue",
    type=click.IntRange(0),
    default=Limits.search_queue,
    help="Searches that may wait. Further ones are refused.",
)
@_rate_option("--provider-rate", Limits.provider_rate, "provider")
@_rate_option("--search-rate", Limits.search_rate, "verifier or auditor")
@_rate_option("--public-rate", Limits.public_rate, "address that reads seals or the public key")
def serve(
    host: str,
    port: int,
    tls_cert: Path | None,
    tls_key: Path | None,
    allow_plain_http: bool,
    **limits: Any,
) -> None:
    """Serve leases, receipts and verdicts over HTTP, and seal windows."""
    if os.name != "posix":
        raise ConfigurationError("The server does not run on Windows. Run it on Linux.")
    try:
        from keyservice._server import Server
    except ModuleNotFoundError as error:
        raise ConfigurationError(
            f"Serving needs TimeMark's `server` extra ({error.name} is missing). "
            "Install timemark[server]."
        ) from None
    settings = load_settings(needs_token=False, allow_plain_http=allow_plain_http or None)
    address = Address(host=host, port=port, tls_cert=tls_cert, tls_key=tls_key)
    log_to_stderr()
    with expecting_authority(settings):
        server = Server(settings, address, Limits(**limits))
    # Uvicorn raises the signal again once it has stopped, which would skip our own clean-up.
    signal.signal(signal.SIGTERM, lambda *_: server.stop())
    server.run()


COMMANDS = (serve,)
