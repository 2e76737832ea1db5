"""What an authority offers, whether it runs in this process or across a network."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from timemark._mark import Deployment, Period, Progress, Query, SearchSpace
from timemark._shared import Verdict, WindowKey

MAX_RECEIPTS_PER_BATCH = 20_000
CHECKPOINT_HEADER = "TimeMark-Checkpoint"
"""It carries a signed note, percent-encoded."""


@dataclass(frozen=True, slots=True)
class Lease:
    """Times are whole seconds since 1970, by the authority's clock."""

    key: WindowKey
    start: int
    end: int
    hold_end: int
    tag_key: bytes | None = field(default=None, repr=False)
    """For look-up tags. A service that gives none takes only format 1 receipts."""


@dataclass(frozen=True, slots=True)
class Grant:
    now: float
    leases: tuple[Lease, ...]
    """The current window's, and just before it ends the next one's too."""
    renew_at: float
    """When a further key becomes available."""


class ProviderService(Protocol):
    """Failures of transport, database or key store are `ServiceError`."""

    def register(self, deployment: Deployment) -> None: ...

    def lease(self, deployment_id: str) -> Grant:
        """`InputError` if the deployment is not registered."""

    def submit_receipts(self, key_commitment: str, receipts: bytes) -> None:
        """Durable on return, and safe to repeat. `InputError` if they can never be accepted."""

    def submit_chains(self, key_commitment: str, deployment_id: str, batch: bytes) -> None:
        """The same for a batch of format 2."""


class VerifierService(Protocol):
    def verify(
        self, query: Query, progress: Progress | None = None, *, records: bool = True
    ) -> Verdict:
        """Without `records`, no passage is looked up."""

    def bundle(
        self,
        query: Query,
        progress: Progress | None = None,
        *,
        records: bool = True,
        keys: bool = True,
    ) -> dict[str, Any]:
        """The signed verdict with its evidence, as JSON. Without `keys`, it discloses none."""

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        """For auditors: the keys of the windows whose hold has ended."""


class Service(ProviderService, VerifierService, Protocol): ...
