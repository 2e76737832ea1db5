"""A provider's current key, kept fresh by the authority's time and a steady local clock."""

import math

from keyservice._provider import _metrics as metrics
from keyservice._shared import Clock, Lease, ProviderService, back_off, log
from timemark._mark import Deployment
from timemark._shared import InputError, TimeMarkError

_SHORTEST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0
# How long before a key runs out it is asked for at the latest, so that the answer comes in time.
_LAST_CALL = 0.25
# Every leased window costs the authority rows and a seal for good, and every search a key. So a
# provider with no work stops leasing, and only asks now and then whether the service is there.
_IDLE_SECONDS = 300
_HEARTBEAT_SECONDS = 4


class KeyRing:
    """It takes no lock: its state is replaced whole, and a lease taken twice does no harm."""

    def __init__(
        self, service: ProviderService, deployment: Deployment, clock: Clock, *, on_demand: bool
    ) -> None:
        """`on_demand` suits an authority in this process. Raises if there is no key to be had."""
        self._service = service
        self._deployment = deployment
        self._clock = clock
        self._on_demand = on_demand
        self._leases: tuple[Lease, ...] = ()
        self._failures = 0
        self.is_of_release_1 = False
        self._offset = self._due = self._leased_at = -math.inf
        self._used_at = clock.steady()
        self._heard_at = -math.inf
        self._rests = on_demand
        service.register(deployment)
        self._renew()

    def now(self) -> float:
        """The latest that it can be at the authority, so that a key expires early if at all."""
        return self._clock.steady() + self._offset

    def current(self) -> Lease | None:
        self._used_at = self._clock.steady()
        if self._rests and self._held() is None:
            self.renew_if_due()
        return self._held()

    def tend(self) -> float:
        """Renew if it is time, and say how long to wait."""
        if not self._on_demand:
            is_idle = self._clock.steady() - self._used_at >= _IDLE_SECONDS
            if self._failures or not is_idle or not self._is_heard():
                self.renew_if_due()
            # Only now, so that a text that begins meanwhile still fetches a key for itself.
            self._rests = is_idle and not self._failures
        now = self.now()
        self._leases = tuple(lease for lease in self._leases if lease.end > now)
        idle = self._rests and not self._failures
        metrics.HAS_KEY.set(idle or self._held() is not None)
        metrics.LEASE_AGE.set(self._clock.steady() - self._leased_at)
        wait = _LONGEST_PAUSE if self._rests else self._due - self._clock.steady()
        return min(max(wait, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def renew_if_due(self) -> None:
        if self._clock.steady() < self._due:
            return
        try:
            self._renew()
        except TimeMarkError as error:
            metrics.LEASE_FAILURES.inc()
            self._failures += 1
            self._rests = self._on_demand
            self._due = self._clock.steady() + back_off(self._failures)
            if self._failures & (self._failures - 1) == 0:  # the 1st, 2nd, 4th, 8th …
                log.warning("TimeMark could not lease a key (try %d): %s", self._failures, error)

    def _is_heard(self) -> bool:
        """This also hands the service the newest checkpoint that was seen."""
        if self._clock.steady() - self._heard_at >= _HEARTBEAT_SECONDS:
            try:
                self._service.register(self._deployment)
            except TimeMarkError:
                return False
            self._heard_at = self._clock.steady()
        return True

    def _held(self) -> Lease | None:
        now = self.now()
        return next((lease for lease in self._leases if lease.start <= now < lease.end), None)

    def _renew(self) -> None:
        asked_at = self._clock.steady()
        try:
            grant = self._service.lease(self._deployment.id)
        except InputError:
            # The authority may have been restored from a backup older than this deployment.
            self._service.register(self._deployment)
            asked_at = self._clock.steady()
            grant = self._service.lease(self._deployment.id)
        answered_at = self._clock.steady()
        self._leases, self._offset = grant.leases, grant.now - asked_at
        self._leased_at = answered_at
        # A slow answer leaves the time uncertain by as much, so ask again rather than go without.
        expires_at = grant.leases[-1].end - self._offset
        self._due = min(answered_at + grant.renew_at - grant.now, expires_at - _LAST_CALL)
        was_known, self.is_of_release_1 = self.is_of_release_1, grant.leases[0].tag_key is None
        if self.is_of_release_1 and not was_known:
            log.warning(
                "The key service is of release 1, so TimeMark sends it format 1 receipts: output "
                "is not put on record, and only marked text can be dated. Upgrade the service."
            )
        if self._failures:
            log.warning("TimeMark has a key again, after %d failed tries", self._failures)
        self._failures = 0
