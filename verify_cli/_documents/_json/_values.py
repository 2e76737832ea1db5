"""Splits JSON, JSON Lines and server-sent events into their values."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from verify_cli._documents._errors import too_complex
from verify_cli._documents._warnings import quoted

MAX_CONTAINERS = 1_500_000
MAX_VALUES = 6_000_000


class _RepeatedKeyError(Exception):
    pass


class _Number(str):
    """A whole number, in its digits."""


# What `curl -i` saves before the body.
_HTTP_HEAD = r"(?:HTTP/[\d.]+ \d{3}.*+\n(?:[\w-]++:.*+\n)*+\s*+)*+"
_EVENT_FIELDS = r"(?:\s++|(?:event|id|retry)?:[^\r\n]*+|data: ?(?:\[DONE\])?)*+"
_START = re.compile(rf"\s*+{_HTTP_HEAD}{_EVENT_FIELDS}")
_BETWEEN = re.compile(_EVENT_FIELDS)
_CONTINUED_DATA = re.compile(r"(?<=[\r\n])data:(?! ?\[DONE\])")

Object = dict[str, object]


def _without_repeats(pairs: list[tuple[str, object]]) -> Object:
    """Programs disagree on which of two values counts, and a reader of the file sees both."""
    found = dict(pairs)
    if len(found) < len(pairs):
        for key, value in pairs:
            if found[key] != value:
                raise _RepeatedKeyError(f"an object has two values for {quoted(key)}")
    return found


# Numbers are never used as such, and int() refuses long ones.
_DECODER = json.JSONDecoder(parse_int=_Number, strict=False, object_pairs_hook=_without_repeats)


def looks_like_json(text: str) -> bool:
    return text.startswith(("{", "["), _skip(_START, text, 0))


def json_values(text: str) -> Iterator[object]:
    """Yield each value. Raises `json.JSONDecodeError` at the first that is broken."""
    check_size(text)
    position = _skip(_START, text, 0)
    # One event's data may go on over several lines. JSON has no raw line end inside a string.
    text = _CONTINUED_DATA.sub("", text[position:])
    position = 0
    while position < len(text):
        if text[position] not in "{[":
            raise json.JSONDecodeError("Expecting an object", text, position)
        value, position = value_at(text, position)
        yield value
        position = _skip(_BETWEEN, text, position)


def check_size(text: str) -> None:
    if text.count("{") + text.count("[") > MAX_CONTAINERS or text.count(",") > MAX_VALUES:
        raise too_complex("JSON", "millions of values")


def value_at(text: str, position: int) -> tuple[object, int]:
    try:
        return _DECODER.raw_decode(text, position)
    except RecursionError:
        raise json.JSONDecodeError("nested too deeply", text, position) from None
    except _RepeatedKeyError as error:
        raise json.JSONDecodeError(str(error), text, position) from None


def as_string(value: object) -> str:
    return value if isinstance(value, str) else ""


def is_text(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, _Number)


def as_object(value: object) -> Object:
    return value if isinstance(value, dict) else {}


def as_objects(value: object) -> Iterator[Object]:
    return filter(None, map(as_object, value if isinstance(value, list) else [value]))


def argument_strings(arguments: object) -> Iterator[str]:
    """The string values in a tool call's arguments, which may themselves be JSON in a string."""
    if isinstance(arguments, str) and arguments.lstrip().startswith(("{", "[")):
        check_size(arguments)
        with suppress(json.JSONDecodeError):
            value, end = value_at(arguments, len(arguments) - len(arguments.lstrip()))
            arguments = [value, arguments[end:]]
    waiting = [arguments]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict | list):
            waiting += reversed(value.values() if isinstance(value, dict) else value)
        elif is_text(value) and as_string(value).strip():
            yield as_string(value)


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    skipped = pattern.match(text, position)
    return skipped.end() if skipped else position
