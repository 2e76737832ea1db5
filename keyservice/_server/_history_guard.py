"""Notice that the database has gone back, as it does when a backup is restored."""

import time

from keyservice._authority import (
    Authority,
    complete_until,
    halt_if_contradicted,
    newest_checkpoint,
    oldest_open_window,
)


class HistoryGuard:
    """Holds the database against the checkpoints that providers and this replica have seen."""

    def __init__(self, authority: Authority, settling_seconds: float) -> None:
        self._authority = authority
        self._seen: str | None = None
        # Taken before this replica acts, since that makes a backup look recent.
        self._complete_until = complete_until(authority)
        with authority.database.read() as connection:
            oldest = oldest_open_window(connection)
        is_overdue = oldest and authority.hold_end(oldest) <= authority.ledger.clock.now()
        self._settled_at = time.monotonic() + (settling_seconds if is_overdue else 0)

    @property
    def has_settled(self) -> bool:
        """A backup holds open windows that were sealed since. Providers get time to say so."""
        return time.monotonic() >= self._settled_at

    def compare(self, seen: str | None) -> str:
        """Returns the newest checkpoint."""
        newest = newest_checkpoint(self._authority)
        if seen and seen != newest:
            halt_if_contradicted(self._authority, seen, self._complete_until)
        return newest

    def check(self) -> None:
        self._seen = self.compare(self._seen)
        self._authority.check_not_halted()
