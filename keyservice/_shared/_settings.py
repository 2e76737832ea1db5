"""Settings: flags first, then `TIMEMARK_*` variables, then a TOML file."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import platformdirs

from timemark._mark import PROFILES
from timemark._shared import ConfigurationError

_PREFIX = "TIMEMARK_"
_FILE_VARIABLE = "TIMEMARK_CONFIG"
_FILE_NAME = "timemark.toml"
# Kubernetes sets such variables in every pod for a service named timemark-something.
_SERVICE_LINK = re.compile(r"TIMEMARK_(\w+_)?(SERVICE_(HOST|PORT\w*)|PORT(_\d+_\w+)?)")


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("some text")
    return value.strip()


def _path(value: Any) -> Path:
    return Path(value if isinstance(value, Path) else _text(value)).expanduser().absolute()


def _urls(value: Any) -> tuple[str, ...]:
    parts = value if isinstance(value, list | tuple) else _text(value).replace(",", " ").split()
    urls = tuple(_text(part).rstrip("/") for part in parts)
    if not urls or not all(re.match("https?://[^/]", url) for url in urls):
        raise ValueError("one or more URLs that start with https://, separated by commas")
    return urls


def _flag(value: Any) -> bool:
    word = str(value).lower()
    if word not in ("1", "true", "yes", "0", "false", "no"):
        raise ValueError("true or false")
    return word in ("1", "true", "yes")


def _number(low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not low <= number <= high:
            raise ValueError(f"a number from {low:g} to {high:g}")
        return number

    return parse


def _one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(" or ".join(choices))
        return str(value)

    return parse


def _setting(parse: Callable[[Any], Any], default: Any = None, *, secret: bool = False) -> Any:
    return field(default=default, repr=not secret, metadata={"parse": parse})


@dataclass(frozen=True, kw_only=True)
class Settings:
    home: Path = _setting(_path, platformdirs.user_data_path("timemark", appauthor=False))

    # Reaching a key service
    url: tuple[str, ...] = _setting(_urls, (), secret=True)
    token: str | None = _setting(_text, secret=True)
    ca_file: Path | None = _setting(_path)
    allow_plain_http: bool = _setting(_flag, False)

    # Marking
    profile: str = _setting(_one_of(*PROFILES), "robust")
    strength: float = _setting(_number(1, 3), 1.0)
    greedy_temperature: float | None = _setting(_number(0.05, 2))
    on_outage: str = _setting(_one_of("unmarked", "refuse"), "unmarked")
    allow_opt_out: bool = _setting(_flag, False)
    records: bool = _setting(_flag, True)
    step_path: str = _setting(_one_of("auto", "device", "host"), "auto")

    # Being an authority
    database_url: str | None = _setting(_text, secret=True)
    pkcs11: str | None = _setting(_text, secret=True)
    pkcs11_pin: str | None = _setting(_text, secret=True)
    pkcs11_pin_file: Path | None = _setting(_path)
    timestamp_url: str | None = _setting(_text, secret=True)
    authority_name: str | None = _setting(_text)
    web_url: str | None = _setting(lambda value: _urls(value)[0])
    accept_format_1: bool = _setting(_flag, True)
    log_text_hash: bool = _setting(_flag, True)
    bundle_keys: str = _setting(_one_of("verifiers", "auditors"), "verifiers")

    def __post_init__(self) -> None:
        if bool(self.url) != bool(self.token):
            raise ConfigurationError(
                "Set both TIMEMARK_URL and TIMEMARK_TOKEN to use a key service, "
                "or neither to use the embedded authority."
            )
        if self.profile == "paper" and self.strength != 1:
            raise ConfigurationError(
                "strength has no effect on the paper profile. Remove it, or use the robust profile."
            )


def load_settings(*, needs_token: bool = True, **flags: Any) -> Settings:
    """A flag that is None counts as not given. A service's public routes need no token."""
    parsers = {entry.name: entry.metadata["parse"] for entry in fields(Settings)}

    def parsed(given: dict[str, Any], spell: Callable[[str], str]) -> dict[str, Any]:
        values = {}
        for name, value in given.items():
            if name not in parsers:
                raise _unknown(name, parsers, spell)
            try:
                values[name] = parsers[name](value)
            except ValueError as expected:
                raise ConfigurationError(f"{spell(name)} must be {expected}.") from None
        return values

    variables = {
        name.removeprefix(_PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(_PREFIX)
        and value
        and name != _FILE_VARIABLE
        and not _SERVICE_LINK.fullmatch(name)
    }
    values = parsed(variables, lambda name: _PREFIX + name.upper())
    values |= parsed({name: value for name, value in flags.items() if value is not None}, str)
    named = os.environ.get(_FILE_VARIABLE)
    file = Path(named) if named else values.get("home", Settings.home) / _FILE_NAME
    stored = _read_file(file, required=bool(named))
    values = parsed(stored, lambda name: f"{name} in {file}") | values
    if values.get("url") and not needs_token:
        values.setdefault("token", "none")
    return Settings(**values)


def _read_file(file: Path, *, required: bool) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text("utf-8-sig"))
    except OSError as error:
        if not required and isinstance(error, FileNotFoundError | NotADirectoryError):
            return {}
        raise ConfigurationError(f"Cannot read the settings {file}: {error.strerror}.") from None
    except ValueError as error:
        raise ConfigurationError(f"{file} is not valid TOML: {error}.") from None


def _unknown(name: str, known: Collection[str], spell: Callable[[str], str]) -> ConfigurationError:
    close = difflib.get_close_matches(name, known, n=1)
    cure = f"Did you mean {spell(close[0])}?" if close else "Remove it."
    return ConfigurationError(f"{spell(name)} is not a TimeMark setting. {cure}")
