"""A listening socket, with or without TLS, on which a web application is served."""

import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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


class Listener:
    def __init__(self, app: Any, address: Address) -> None:
        """Everything that can be wrong with the address is raised here. `app` speaks ASGI."""
        import uvicorn  # only the `server` and `web` extras have it

        _check_tls(address)
        self._socket = _listen(address)
        host = f"[{address.host}]" if ":" in address.host else address.host
        scheme = "https" if address.tls_cert else "http"
        self.url = f"{scheme}://{host}:{self._socket.getsockname()[1]}"
        config = uvicorn.Config(
            app,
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
        with self._socket:
            self._uvicorn.run([self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True


def _check_tls(address: Address) -> None:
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
