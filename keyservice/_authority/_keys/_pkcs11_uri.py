"""Name a token, its module and its PIN, as in RFC 7512."""

import re
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from keyservice._shared import Settings
from timemark._shared import ConfigurationError

_SELECTORS = (
    "token",
    "serial",
    "manufacturer",
    "model",
    "slot-id",
    "slot-description",
    "slot-manufacturer",
    "library-description",
    "library-manufacturer",
    "library-version",
)
_OPTIONS = ("module-path", "module-name", "pin-source")
_MODULE_FOLDERS = (
    "/usr/lib/softhsm",
    f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/pkcs11",
    "/usr/lib64/pkcs11",
    "/usr/lib/pkcs11",
    "/usr/local/lib/pkcs11",
    "/usr/local/lib/softhsm",
    "/opt/homebrew/lib/softhsm",
    "/opt/cloudhsm/lib",
)


@dataclass(frozen=True)
class TokenUri:
    selectors: dict[str, str]
    module: Path
    pin_file: Path | None


def parse_uri(uri: str) -> TokenUri:
    """Errors quote nothing from it but paths, in case it holds a PIN."""
    scheme, _, rest = uri.partition(":")
    if scheme.lower() != "pkcs11":
        raise ConfigurationError(
            "A token's URI looks like pkcs11:token=LABEL?module-path=/path/to/module.so."
        )
    if "pin-value" in rest.lower():
        raise ConfigurationError(
            "Take pin-value out of the URI, which is stored and shows in process lists. "
            "Use pin-source, TIMEMARK_PKCS11_PIN_FILE or TIMEMARK_PKCS11_PIN."
        )
    path, _, query = rest.partition("?")
    selectors = _attributes(path, ";", _SELECTORS, "Before")
    options = _attributes(query, "&", _OPTIONS, "After")
    if "." not in selectors.get("library-version", "."):
        selectors["library-version"] += ".0"
    if "module-path" in options:
        module = _absolute(options["module-path"])
    else:
        module = _module_named(options.get("module-name"))
    source = options.get("pin-source")
    if source is not None:
        source = re.sub("(?i)^file:(//(localhost)?)?", "", source)
    return TokenUri(selectors, module, None if source is None else _absolute(source))


def read_pin(uri: TokenUri, settings: Settings) -> str:
    """A setting overrides the URI, which may have been remembered long ago."""
    if settings.pkcs11_pin and settings.pkcs11_pin_file:
        raise ConfigurationError(
            "Set only one of TIMEMARK_PKCS11_PIN and TIMEMARK_PKCS11_PIN_FILE."
        )
    if settings.pkcs11_pin:
        return settings.pkcs11_pin
    file = settings.pkcs11_pin_file or uri.pin_file
    if file is None:
        raise ConfigurationError(
            "The token needs its PIN. Set TIMEMARK_PKCS11_PIN_FILE or TIMEMARK_PKCS11_PIN."
        )
    try:
        pin = file.read_text("utf-8").rstrip("\r\n")
    except OSError as error:
        raise ConfigurationError(f"Cannot read the PIN from {file}: {error.strerror}.") from None
    except ValueError:
        pin = ""
    if not pin:
        raise ConfigurationError(f"{file} must hold the token's PIN, as one line of UTF-8.")
    return pin


def _attributes(text: str, separator: str, known: tuple[str, ...], side: str) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for part in filter(None, text.split(separator)):
        name, equals, value = part.partition("=")
        if not equals or name not in known or name in attributes:
            raise ConfigurationError(
                f'{side} its "?", the token\'s URI takes these as NAME=VALUE, each at most once '
                f'and separated by "{separator}": {", ".join(known)}.'
            )
        attributes[name] = unquote(value)
    return attributes


def _absolute(text: str) -> Path:
    if "\0" in text or not Path(text).is_absolute():
        raise ConfigurationError("module-path and pin-source must be absolute paths of files.")
    return Path(text)


def _module_named(name: str | None) -> Path:
    """RFC 7512 leaves out the system's prefix and suffix, and disregards case."""
    wanted = (name or "softhsm2").lower()
    for folder in map(Path, _MODULE_FOLDERS):
        for module in sorted(folder.glob("*.so")):
            if module.stem.lower() in (wanted, f"lib{wanted}"):
                return module
    cause = "No such module-name is" if name else "The URI names no module, and SoftHSM is not"
    raise ConfigurationError(f"{cause} in the usual folders. Add ?module-path=/path/to/module.so.")
