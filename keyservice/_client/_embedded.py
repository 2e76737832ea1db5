"""The authority run inside the caller's process. Whoever runs it holds the keys."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from keyservice._authority import (
    Authority,
    AuthorityExistsError,
    Principal,
    Verifier,
    accept_receipts,
    create_authority,
    ensure_principal,
    grant_lease,
    open_authority,
    register,
    seal_due_windows,
)
from keyservice._shared import SYSTEM_CLOCK, Clock, Grant, Settings
from timemark._mark import Deployment, Period, Progress, Query, SearchSpace
from timemark._shared import Verdict

# More than one, so that a backlog shrinks; few, so that a lease stays quick.
_SEALS_PER_LEASE = 4


class EmbeddedService:
    def __init__(self, authority: Authority, provider: str = "local") -> None:
        self._authority = authority
        self._provider_name = provider
        self._verifier = Verifier(authority=authority, actor="embedded", custody="self")

    @classmethod
    def open(
        cls, settings: Settings, *, create: bool, clock: Clock = SYSTEM_CLOCK
    ) -> "EmbeddedService":
        if create:
            with suppress(AuthorityExistsError):
                return cls(create_authority(settings, clock=clock))
        return cls(open_authority(settings, clock=clock))

    @cached_property
    def _provider(self) -> Principal:
        return ensure_principal(self._authority, "provider", self._provider_name)

    def register(self, deployment: Deployment) -> None:
        register(self._authority, self._provider, deployment)

    def lease(self, deployment_id: str) -> Grant:
        # With no daemon, windows are sealed here, and when a search finds them.
        seal_due_windows(self._authority, _SEALS_PER_LEASE)
        return grant_lease(self._authority, self._provider, deployment_id)

    def submit_receipts(self, key_commitment: str, receipts: bytes) -> None:
        accept_receipts(self._authority, self._provider, key_commitment, receipts)

    def verify(self, query: Query, progress: Progress | None = None) -> Verdict:
        return self._verifier.verify(query, progress)

    def bundle(self, query: Query, progress: Progress | None = None) -> dict[str, Any]:
        return self._verifier.bundle(query, progress)

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        return self._verifier.disclose(period, reason)
