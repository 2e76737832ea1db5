"""Carry a request to whichever of an authority's replicas answers."""

import json
import os
import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import sleep
from typing import TypeVar

import httpx2

from keyservice._shared import Settings, decode_error, is_loopback
from timemark._shared import ConfigurationError, InputError, ServiceError, TimeMarkError

Answer = TypeVar("Answer")

_CONNECT_SECONDS = 5.0
# The next key comes two seconds early, which leaves time to give up on one replica.
_HASTY_SECONDS = 1.5
_WAITS_WHEN_LIMITED = 3


@dataclass(frozen=True, kw_only=True)
class Call:
    method: str = "POST"
    path: str
    body: bytes | None = field(default=None, repr=False)
    content_type: str = "application/json"
    patience: float = 10.0
    """The longest silence, in seconds."""
    is_urgent: bool = False
    """Leave a slow replica early if there is another."""
    waits_its_turn: bool = False
    """Pause and try again when the rate limit is hit."""
    is_public: bool = False
    headers: Mapping[str, str] = field(default_factory=dict)


class _AccessError(ServiceError):
    """Every replica would say the same."""


class _RateError(ServiceError):
    pass


class Transport:
    def __init__(self, settings: Settings) -> None:
        self._urls = [_checked_url(url, settings.allow_plain_http) for url in settings.url]
        if not re.fullmatch("[!-~]+", settings.token or ""):
            raise ConfigurationError(
                "TIMEMARK_TOKEN is not a token. Use the one line that `timemark-keys add` printed."
            )
        self._authorization = {"Authorization": f"Bearer {settings.token}"}
        self._trust = _trust(settings)
        self._preferred = 0
        self._clients: dict[tuple[int, bool], httpx2.Client] = {}

    def send(self, call: Call, read: Callable[[httpx2.Response], Answer]) -> Answer:
        """`read` gets a successful response. Every call is safe to repeat."""
        for _ in range(_WAITS_WHEN_LIMITED if call.waits_its_turn else 0):
            try:
                return self._send_to_any(call, read)
            except _RateError:
                sleep(1)
        return self._send_to_any(call, read)

    def close(self) -> None:
        clients, self._clients = self._clients, {}
        for (process, _), client in clients.items():
            if process == os.getpid():
                client.close()

    def _send_to_any(self, call: Call, read: Callable[[httpx2.Response], Answer]) -> Answer:
        count, first = len(self._urls), self._preferred
        failures: list[tuple[httpx2.URL, ServiceError]] = []
        for step in range(count):
            index = (first + step) % count
            is_hasty = call.is_urgent and step < count - 1
            try:
                answer = self._send_to(self._urls[index], call, read, is_hasty)
            except _AccessError:
                raise
            except ServiceError as error:
                failures.append((self._urls[index], error))
            else:
                self._preferred = index
                return answer
        # So that a replica which is slow but alive gets its turn at the full time-out.
        self._preferred = (first + 1) % count
        is_limited = any(isinstance(error, _RateError) for _, error in failures)
        message = " ".join(f"Key service {url}: {error}" for url, error in failures)
        raise (_RateError if is_limited else ServiceError)(message)

    def _send_to(
        self, url: httpx2.URL, call: Call, read: Callable[[httpx2.Response], Answer], is_hasty: bool
    ) -> Answer:
        patience = _HASTY_SECONDS if is_hasty else call.patience
        headers = {"Content-Type": call.content_type, **call.headers}
        try:
            with self._client(url).stream(
                call.method,
                f"{url}{call.path}",
                content=call.body,
                headers=headers if call.is_public else headers | self._authorization,
                timeout=httpx2.Timeout(patience, connect=min(patience, _CONNECT_SECONDS)),
            ) as response:
                if not response.is_success:
                    raise _refusal(response)
                return read(response)
        except (httpx2.HTTPError, ssl.SSLError) as error:
            raise ServiceError(_explain(error)) from None

    def _client(self, url: httpx2.URL) -> httpx2.Client:
        # A proxy would read the token from plain HTTP, and has another loopback than ours.
        may_use_proxy = url.scheme == "https" and not is_loopback(url.host)
        # A forked child must not talk over its parent's connections.
        key = os.getpid(), may_use_proxy
        if key not in self._clients:
            try:
                self._clients[key] = httpx2.Client(
                    verify=self._trust, trust_env=may_use_proxy, follow_redirects=False
                )
            except (ValueError, ImportError, httpx2.InvalidURL):
                raise ConfigurationError(
                    "HTTPS_PROXY or ALL_PROXY names a proxy that cannot be used. "
                    "Give an http:// or https:// proxy, or unset it."
                ) from None
        return self._clients[key]


@contextmanager
def understanding() -> Iterator[None]:
    """Around the decoding of an answer: a malformed one is the service's fault."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise ServiceError(
            "The answer is not in TimeMark's format. Check TIMEMARK_URL, and both sides' versions."
        ) from None


def _refusal(response: httpx2.Response) -> TimeMarkError:
    status = response.status_code
    if response.is_redirect:
        return ServiceError("It redirects, and the token is not sent on. Use the final address.")
    try:
        with understanding():
            error = decode_error(json.loads(response.read())["error"])
    except ServiceError:
        # Only the authority can call data bad: a proxy's 400 must not cost any receipts.
        error = ServiceError(f"HTTP status {status}. Check TIMEMARK_URL and any proxy on the way.")
    else:
        if status in (401, 403):
            return _AccessError(str(error))
    if status == 429:
        return _RateError(str(error))
    return error if status < 500 or not isinstance(error, InputError) else ServiceError(str(error))


def _explain(error: Exception) -> str:
    """In our own words, since a protocol error can quote what was sent or received."""
    if isinstance(error, httpx2.TimeoutException):
        return "No answer in time. Check that the service is running and not overloaded."
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"Its certificate is not trusted ({getattr(cause, 'verify_message', 'unknown')}). "
                "If the authority has a CA of its own, name that in TIMEMARK_CA_FILE."
            )
        if isinstance(cause, ssl.SSLError) and cause.errno == ssl.SSL_ERROR_SSL:
            return "TLS failed. Check that the service was started with --tls-cert."
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, httpx2.ConnectError):
        return "Cannot connect. Check TIMEMARK_URL, and that the service is running."
    return "The connection broke. Try again, and check whether the URL needs https://."


def _checked_url(text: str, allow_plain_http: bool) -> httpx2.URL:
    try:
        url = httpx2.URL(text)
        is_plain = bool(url.host) and not (url.userinfo or url.query or url.fragment)
        url.host.encode("idna")
    except (httpx2.InvalidURL, ValueError):
        is_plain = False
    if not is_plain or (url.port or 0) > 65535:
        raise ConfigurationError(
            "TIMEMARK_URL must look like https://HOST:PORT, with no user name, password or query."
        )
    if url.scheme == "http" and not (allow_plain_http or is_loopback(url.host)):
        raise ConfigurationError(
            f"{url} would carry the token and the keys unencrypted. "
            "Use https://, or set TIMEMARK_ALLOW_PLAIN_HTTP=1 if the network is protected."
        )
    return url


def _trust(settings: Settings) -> ssl.SSLContext | bool:
    if settings.ca_file is None:
        return True
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise ConfigurationError(
            f"Cannot read certificates from {settings.ca_file}. Set TIMEMARK_CA_FILE to a PEM file."
        ) from None
