"""Splits JSON, JSON Lines and server-sent events into their values."""

import json
import re
from collections.abc import Iterator

from verify_cli._documents._errors import too_complex

MAX_CONTAINERS = 1_500_000
MAX_VALUES = 6_000_000

# What `curl -i` saves before the body.
_HTTP_HEAD = r"(?:HTTP/[\d.]+ \d{3}.*+\n(?:[\w-]++:.*+\n)*+\s*+)*+"
_EVENT_FIELDS = r"(?:\s++|(?:event|id|retry)?:[^\r\n]*+|data: ?(?:\[DONE\])?)*+"
_START = re.compile(rf"\s*+{_HTTP_HEAD}{_EVENT_FIELDS}")
_BETWEEN = re.compile(_EVENT_FIELDS)
_CONTINUED_DATA = re.compile(r"(?<=[\r\n])data:(?! ?\[DONE\])")


def looks_like_json(text: str) -> bool:
    return text.startswith(("{", "["), _skip(_START, text, 0))


def json_values(text: str) -> Iterator[object]:
    """Yield each value. Raises `json.JSONDecodeError` at the first that is broken."""
    if text.count("{") + text.count("[") > MAX_CONTAINERS or text.count(",") > MAX_VALUES:
        raise too_complex("JSON", "millions of values")
    position = _skip(_START, text, 0)
    # One event's data may go on over several lines. JSON has no raw line end inside a string.
    text = _CONTINUED_DATA.sub("", text[position:])
    # Numbers are never used as such, and int() refuses long ones.
    decoder = json.JSONDecoder(parse_int=str, strict=False)
    position = 0
    while position < len(text):
        if text[position] not in "{[":
            raise json.JSONDecodeError("Expecting an object", text, position)
        try:
            value, position = decoder.raw_decode(text, position)
        except RecursionError:
            raise json.JSONDecodeError("nested too deeply", text, position) from None
        yield value
        position = _skip(_BETWEEN, text, position)


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    skipped = pattern.match(text, position)
    return skipped.end() if skipped else position
