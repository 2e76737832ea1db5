"""Who may submit, and how often. This is settled before any of the upload is read."""

import ipaddress
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from starlette.requests import Request

from keyservice._shared import Clock, RateLimiter, is_loopback
from verify_cli._phrases import count
from verify_cli._web._policy import Policy
from verify_cli._web._refusals import RefusedError

_AT_ONCE_FROM_A_STRANGER = 2
_BUSY_SECONDS = 30
_SIGNS_OF_A_PROXY = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


class Admission:
    """For one event loop."""

    def __init__(self, policy: Policy, clock: Clock) -> None:
        self._policy = policy
        self._rates = RateLimiter(policy.rate / 60, clock.steady, burst_seconds=60)
        self._present: Counter[str] = Counter()

    def check_route(self, request: Request) -> None:
        """A private page gives out keys, so no proxy or rebound name may lead strangers to it."""
        host = _split(f"//{request.headers.get('host', '')}")[1]
        is_relayed = any(name in request.headers for name in _SIGNS_OF_A_PROXY)
        if not self._policy.is_public and (is_relayed or not is_loopback(host)):
            raise RefusedError(
                403,
                "This page was started for its own machine only. Open it as localhost, or have "
                "its operator start it with --public.",
            )

    @contextmanager
    def admit(self, request: Request) -> Iterator[None]:
        policy, visitor = self._policy, _visitor(request)
        self.check_route(request)
        if _is_from_another_site(request):
            raise RefusedError(403, "The form was sent from another site. Use the one here.")
        if policy.is_public and self._present[visitor] >= _AT_ONCE_FROM_A_STRANGER:
            raise _later(
                429,
                f"Your address has {_AT_ONCE_FROM_A_STRANGER} submissions under way, which is the "
                "limit. Try again when one is done.",
            )
        if self._present.total() >= policy.workers + policy.queue:
            raise _later(503, "The page is busy with other documents. Try again in a minute.")
        if wait := math.ceil(self._rates.wait_for(visitor)):
            raise _later(
                429,
                f"The limit is {policy.rate:g} submissions a minute from one address. "
                f"Try again in {count(wait, 'second')}.",
                wait,
            )
        self._present[visitor] += 1
        try:
            yield
        finally:
            self._present -= Counter([visitor])


def _later(status: int, message: str, seconds: int = _BUSY_SECONDS) -> RefusedError:
    return RefusedError(status, message, headers={"Retry-After": str(seconds)})


def _visitor(request: Request) -> str:
    """One subscriber has a whole /64 of IPv6."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Address(int(address) >> 64 << 64))


def _is_from_another_site(request: Request) -> bool:
    """Programs send neither header, and act for nobody but themselves."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and _split(origin)[0] != request.headers.get("host")


def _split(url: str) -> tuple[str, str]:
    """The host with its port, and without."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "", ""
    return parts.netloc, parts.hostname or ""
