"""Choose between an HSM and key files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keyservice._authority._keys._keystore import KeyStore, SoftwareKeyStore
from keyservice._shared import Settings
from timemark._shared import ConfigurationError, ServiceError

# Not in the database: whoever could write there could then name a module for us to load.
_TOKEN_FILE = "pkcs11-uri"
_KEY_FOLDER = "keys"
KEY_STORE_FILES = _TOKEN_FILE, _KEY_FOLDER


def open_store(settings: Settings) -> KeyStore:
    uri = settings.pkcs11 or _remembered_token(settings.home)
    if uri is None:
        if settings.pkcs11_pin or settings.pkcs11_pin_file:
            raise ConfigurationError(
                "A PIN is set, but no token is named. Set TIMEMARK_PKCS11, or unset the PIN."
            )
        return SoftwareKeyStore(settings.home / _KEY_FOLDER)
    with _needing_extra():
        from keyservice._authority._keys._pkcs11 import Pkcs11KeyStore
    return Pkcs11KeyStore(uri, settings)


def try_token(settings: Settings) -> Iterator[tuple[str, str | None]]:
    """Each thing that an authority needs of the token, and what is wrong with it, if anything."""
    if (uri := settings.pkcs11 or _remembered_token(settings.home)) is None:
        raise ConfigurationError("Name the token with --pkcs11 or TIMEMARK_PKCS11.")
    with _needing_extra():
        from keyservice._authority._keys._token_trial import run_trial
    return run_trial(uri, settings)


@contextmanager
def _needing_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError:
        raise ConfigurationError(
            "An HSM needs TimeMark's `server` extra. Install timemark[server]."
        ) from None


def remember_token(settings: Settings) -> None:
    if settings.pkcs11:
        file = settings.home / _TOKEN_FILE
        try:
            file.touch(mode=0o600)
            file.write_text(f"{settings.pkcs11}\n", "utf-8", "surrogateescape")
        except OSError as error:
            raise ServiceError(f"Cannot write {file}: {error.strerror}.") from None


def _remembered_token(home: Path) -> str | None:
    try:
        return (home / _TOKEN_FILE).read_text("utf-8", "surrogateescape").strip()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise ServiceError(f"Cannot read {home / _TOKEN_FILE}: {error.strerror}.") from None
