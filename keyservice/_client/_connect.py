"""Choose between a key service and the embedded authority."""

from contextlib import closing

from keyservice._shared import SYSTEM_CLOCK, Clock, Service, Settings


def connect(settings: Settings, *, create: bool = False, clock: Clock = SYSTEM_CLOCK) -> Service:
    """`create` makes the embedded authority if there is none yet."""
    # Each side's libraries take a while to import, and a process needs only one side.
    if settings.url:
        from keyservice._client._remote import RemoteService

        return RemoteService(settings)
    from keyservice._client._embedded import EmbeddedService

    return EmbeddedService.open(settings, create=create, clock=clock)


def fetch_public_key(settings: Settings) -> bytes:
    """A key service's public key, as DER."""
    from keyservice._client._remote import RemoteService

    with closing(RemoteService(settings)) as service:
        return service.public_key()
