"""What the page knows of its authority, without holding a key store or a connection open."""

from contextlib import closing

from keyservice._client import fetch_about, fetch_public_key
from keyservice._shared import Clock, Settings
from timemark._shared import ConfigurationError, TimeMarkError

_FRESH_SECONDS = 60


class KnownAuthority:
    def __init__(self, settings: Settings, clock: Clock, *, is_public: bool) -> None:
        """An authority that is missing or can't be reached is an error here, at the start."""
        self._settings = settings
        self._clock = clock
        self._asked_at = float("-inf")
        self.is_embedded = not settings.url
        self.public_key = (
            _embedded_key(settings, is_public) if self.is_embedded else fetch_public_key(settings)
        )
        self.name = settings.authority_name if self.is_embedded else None
        self.logs_text_hash = settings.log_text_hash or not self.is_embedded
        self.refresh()

    def refresh(self) -> None:
        """A service can restart with other settings, and the page must not promise too much."""
        if self.is_embedded or self._clock.steady() < self._asked_at + _FRESH_SECONDS:
            return
        self._asked_at = self._clock.steady()
        try:
            about = fetch_about(self._settings)
        except TimeMarkError:
            about = {"name": self.name}
        self.name = str(about["name"]) if about.get("name") else None
        self.logs_text_hash = about.get("logs_text_hash") is not False


def _embedded_key(settings: Settings, is_public: bool) -> bytes:
    from keyservice._authority import SoftwareKeyStore, open_authority

    with closing(open_authority(settings)) as authority:
        if is_public and authority.store.kind != SoftwareKeyStore.kind:
            raise ConfigurationError(
                "Strangers' files must not be read beside the HSM. Run `timemark-keys serve`, and "
                "this page elsewhere, with TIMEMARK_URL and a verifier's TIMEMARK_TOKEN."
            )
        return authority.public_key
