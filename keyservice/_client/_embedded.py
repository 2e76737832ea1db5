"""The authority run inside the caller's process. Whoever runs it holds the keys."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from keyservice._authority import (
    Authority,
    AuthorityExistsError,
    Principal,
    Terms,
    Verifier,
    accept_chains,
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
    def __init__(
        self, authority: Authority, provider: str = "local", settings: Settings | None = None
    ) -> None:
        self._authority = authority
        self._provider_name = provider
        self._settings = settings or Settings()

    @classmethod
    def open(
        cls, settings: Settings, *, create: bool, clock: Clock = SYSTEM_CLOCK
    ) -> "EmbeddedService":
        if create:
            with suppress(AuthorityExistsError):
                return cls(create_authority(settings, clock=clock), settings=settings)
        return cls(open_authority(settings, clock=clock), settings=settings)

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

    def submit_chains(self, key_commitment: str, deployment_id: str, batch: bytes) -> None:
        accept_chains(self._authority, self._provider, key_commitment, deployment_id, batch)

    def verify(
        self, query: Query, progress: Progress | None = None, *, records: bool = True
    ) -> Verdict:
        return self._verifier(records=records).verify(query, progress)

    def bundle(
        self,
        query: Query,
        progress: Progress | None = None,
        *,
        records: bool = True,
        keys: bool = True,
    ) -> dict[str, Any]:
        return self._verifier(records=records, keys=keys).bundle(query, progress)

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        return self._verifier().disclose(period, reason)

    def _verifier(self, *, records: bool = True, keys: bool = True) -> Verifier:
        terms = Terms(
            actor="embedded",
            custody="self",
            authority_name=self._settings.authority_name,
            looks_up_records=records,
            bundles_hold_keys=keys,
            logs_text_hash=self._settings.log_text_hash,
        )
        return Verifier(self._authority, terms)
