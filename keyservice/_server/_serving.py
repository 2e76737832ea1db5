"""Listen, with TLS or on loopback, and serve until told to stop."""

import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from keyservice._authority import SoftwareKeyStore
from keyservice._server._app import create_app
from keyservice._server._limits import Limits
from keyservice._server._replica import Replica
from keyservice._shared import SYSTEM_CLOCK, Clock, Settings, is_loopback, log
from timemark._shared import ConfigurationError

_GRACE_SECONDS = 5
# Longer than a client keeps an idle connection, so that it is the client which closes it.
_KEEP_ALIVE_SECONDS = 15


@dataclass(frozen=True, kw_only=True)
class Address:
    host: str = "127.0.0.1"
    port: int = 0
    tls_cert: Path | None = None
    tls_key: Path | None = None


class Server:
    def __init__(
        self, settings: Settings, address: Address, limits: Limits, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        """Everything that can be wrong with the set-up is raised here."""
        _check_protection(address, settings.allow_plain_http)
        self.replica = Replica(settings, limits, clock)
        self._socket = _listen(address)
        host = f"[{address.host}]" if ":" in address.host else address.host
        scheme = "https" if address.tls_cert else "http"
        self.url = f"{scheme}://{host}:{self._socket.getsockname()[1]}"
        config = uvicorn.Config(
            create_app(self.replica),
            ssl_certfile=address.tls_cert and str(address.tls_cert),
            ssl_keyfile=address.tls_key and str(address.tls_key),
            ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        self._uvicorn = uvicorn.Server(config)

    def run(self) -> None:
        try:
            self.replica.chores.start()
            if self.replica.authority.store.kind == SoftwareKeyStore.kind:
                log.warning("The keys are in files, not in an HSM: whoever reads them has them all")
            log.info("Listening on %s", self.url)
            self._uvicorn.run([self._socket])
        finally:
            self._socket.close()
            self.replica.close()

    def stop(self) -> None:
        self._uvicorn.should_exit = True


def _check_protection(address: Address, allow_plain_http: bool) -> None:
    if address.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            # With no password given, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(address.tls_cert, address.tls_key, password="")
        except OSError:
            raise ConfigurationError(
                "Cannot load the TLS certificate and key. "
                "Both must be readable PEM files, the key unencrypted and the certificate's own."
            ) from None
    elif address.tls_key:
        raise ConfigurationError("--tls-key needs --tls-cert.")
    elif not (allow_plain_http or is_loopback(address.host)):
        raise ConfigurationError(
            "Beyond loopback, plain HTTP would show tokens and keys to the network. Give "
            "--tls-cert and --tls-key, or --allow-plain-http if a proxy in front does the TLS."
        )


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        raise ConfigurationError(
            f"Cannot listen on {address.host} port {address.port}: "
            f"{getattr(error, 'strerror', error)}. Choose another --host or --port."
        ) from None
    # Connections inherit this. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
