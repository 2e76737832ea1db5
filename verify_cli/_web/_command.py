"""`timemark-web`."""

import logging
import os
import signal
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import click

from keyservice._shared import (
    Address,
    Listener,
    Settings,
    is_loopback,
    load_settings,
    log,
    log_to_stderr,
    run_command,
)
from timemark._evidence import MAX_BUNDLE_BYTES, public_key_from_pem
from timemark._shared import ConfigurationError, InputError
from verify_cli._files import load_document, read_bytes
from verify_cli._web._policy import Policy

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_EXTRA = ("python_multipart", "starlette", "uvicorn")


@click.command(context_settings={"show_default": True, "help_option_names": ["-h", "--help"]})
@click.option("--host", default="127.0.0.1", help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8471, help="0 takes a free one.")
@click.option("--tls-cert", type=_FILE, help="The certificate chain, in PEM.")
@click.option("--tls-key", type=_FILE, help="Its private key, if that is in another file.")
@click.option("--public", is_flag=True, help="Strangers visit through a proxy on this machine.")
@click.option("--allow-keys", is_flag=True, help="Put window keys in strangers' bundles.")
@click.option("--allow-records", is_flag=True, help="Look up records for strangers.")
@click.option(
    "--trust",
    type=_FILE,
    help="Check bundles against this public key, in PEM.  [default: the authority's]",
)
@click.option("--tsa-root", type=_FILE, help="Require time stamps from this root in such a check.")
@click.option("--sample", type=_FILE, help="A text that stands in the form, ready to try.")
@click.option(
    "--max-mib",
    type=click.IntRange(1, MAX_BUNDLE_BYTES >> 20),
    default=Policy.max_mib,
    help="The largest upload.",
)
@click.option(
    "--rate",
    type=click.IntRange(1),
    default=Policy.rate,
    help="Submissions a minute from one address.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    default=Policy.workers,
    help="Submissions that are worked on at once.",
)
@click.option(
    "--queue",
    type=click.IntRange(0),
    default=Policy.queue,
    help="Submissions that may wait. Further ones are refused.",
)
@click.option(
    "--reading-seconds",
    type=click.IntRange(1, 3600),
    default=Policy.reading_seconds,
    help="The longest that reading one file may take.",
)
@click.version_option(package_name="timemark")
def cli(
    host: str,
    port: int,
    tls_cert: Path | None,
    tls_key: Path | None,
    public: bool,
    trust: Path | None,
    tsa_root: Path | None,
    sample: Path | None,
    **terms: Any,
) -> None:
    """Serve a page on which anyone can date a document, or check an evidence bundle.

    With TIMEMARK_URL and a verifier's TIMEMARK_TOKEN it asks that key service, and otherwise the
    embedded authority in TIMEMARK_HOME. Beyond loopback, visitors are strangers.
    """
    _check_installation()
    from verify_cli._web._app import create_app
    from verify_cli._web._work import forbid_core_dumps

    settings = load_settings()
    policy = Policy(
        is_public=public or not is_loopback(host) or _is_advertised(settings),
        trust=public_key_from_pem(read_bytes(str(trust))) if trust else None,
        tsa_root=_read_root(tsa_root) if tsa_root else None,
        sample=load_document(str(sample)).text if sample else "",
        **terms,
    )
    address = Address(host=host, port=port, tls_cert=tls_cert, tls_key=tls_key)
    log_to_stderr()
    # Its complaints about a malformed upload quote the upload.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
    forbid_core_dumps()
    listener = Listener(create_app(settings, policy), address)
    if not (tls_cert or is_loopback(host)):
        log.warning("Documents cross the network unencrypted. Give --tls-cert, or use a TLS proxy")
    if policy.is_public and not settings.url:
        log.warning("Strangers' files are read beside the keys. Use a key service: TIMEMARK_URL")
    log.info(
        "Visitors get %s and %s",
        "window keys" if policy.gives_keys else "no window keys (see --allow-keys)",
        "record look-ups" if policy.looks_up_records else "no look-ups (see --allow-records)",
    )
    log.info("Listening on %s", listener.url)
    # Uvicorn raises the signal again once it has stopped, which would make the exit a failure.
    signal.signal(signal.SIGTERM, lambda *_: listener.stop())
    listener.run()


def main() -> None:
    run_command(cli)


def _check_installation() -> None:
    from importlib.util import find_spec

    if os.name != "posix":
        raise ConfigurationError("The page cannot be served from Windows. Run it on Linux.")
    if missing := [name for name in _EXTRA if not find_spec(name)]:
        raise ConfigurationError(
            f"The page needs TimeMark's `web` extra ({missing[0]} is missing). "
            "Install timemark[web]."
        )


def _is_advertised(settings: Settings) -> bool:
    url = settings.web_url or "//localhost"
    return not is_loopback(urlsplit(url).hostname or "")


def _read_root(file: Path) -> bytes:
    from cryptography import x509

    try:
        x509.load_pem_x509_certificates(pem := read_bytes(str(file)))
    except ValueError:
        raise InputError("--tsa-root must be a file of certificates in PEM.") from None
    return pem
