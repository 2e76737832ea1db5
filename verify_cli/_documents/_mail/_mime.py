"""Parses a message into its parts, within limits."""

import re
from collections.abc import Iterator
from email import message_from_bytes
from email.message import Message
from email.policy import Compat32

from verify_cli._documents._errors import too_complex

MAX_PARTS = 1000
MAX_DEPTH = 20
KIND = "e-mail"

_MAX_HEADER_LENGTH = 2000
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?:From [^\r\n]*+\r?\n)?")


def parse(data: bytes) -> Message:
    return message_from_bytes(without_preamble(data), _Part, policy=_ShortHeaders())


def without_preamble(data: bytes) -> bytes:
    preamble = _PREAMBLE.match(data)
    return data[preamble.end() :] if preamble else data


class _ShortHeaders(Compat32):
    """The standard parser takes quadratic time over a header's parameters."""

    def header_source_parse(self, sourcelines: list[str]) -> tuple[str, str]:
        name, value = super().header_source_parse(sourcelines)
        return name, value[:_MAX_HEADER_LENGTH]


class _Part(Message):
    """Stops the parser while it builds an unreasonable tree."""

    depth = 0
    outermost: "_Part | None" = None
    descendants = 0

    def attach(self, payload: Message | str) -> None:
        outermost = self if self.outermost is None else self.outermost
        outermost.descendants += 1
        if outermost.descendants > MAX_PARTS or self.depth >= MAX_DEPTH:
            raise too_complex(KIND, f"more than {MAX_PARTS:,} parts, or {MAX_DEPTH} levels")
        if isinstance(payload, _Part):
            payload.outermost, payload.depth = outermost, self.depth + 1
        super().attach(payload)


def children_of(part: Message) -> list[Message]:
    payload = part.get_payload() if part.is_multipart() else []
    return [child for child in payload if isinstance(child, Message)]


def content_of(part: Message) -> bytes:
    content = part.get_payload(decode=True)
    return content if isinstance(content, bytes) else b""


def unflow(text: str, *, delete_space: bool) -> Iterator[str]:
    """RFC 3676: a line that ends in a space goes on in the next of the same quoting depth."""
    flowing_depth = None
    for match in re.finditer(r"^(>*) ?(.*)", text, re.MULTILINE):
        quotes, line = match.groups()
        if flowing_depth != len(quotes) or line == "-- ":
            yield f"\n{quotes} " if quotes else "\n"
        flows = line.endswith(" ") and line != "-- "
        yield line[:-1] if flows and delete_space else line
        flowing_depth = len(quotes) if flows else None
