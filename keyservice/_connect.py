"""Choose between a key service and the embedded authority."""

from keyservice._api import Service
from keyservice._clock import SYSTEM_CLOCK, Clock
from keyservice._settings import Settings


def connect(settings: Settings, *, create: bool = False, clock: Clock = SYSTEM_CLOCK) -> Service:
    """`create` makes the embedded authority if there is none yet."""
    # Each side's libraries take a while to import, and a process needs only one side.
    if settings.url:
        from keyservice._client import RemoteService

        return RemoteService(settings)
    from keyservice._embedded import EmbeddedService

    return EmbeddedService.open(settings, create=create, clock=clock)
