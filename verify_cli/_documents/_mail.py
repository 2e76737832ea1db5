"""Reads the body of a saved e-mail, and of the messages that it forwards."""

import re
from collections.abc import Iterator
from email import message_from_bytes
from email.message import Message
from email.policy import Compat32

from timemark._shared import InputError
from verify_cli._documents._encodings import decode
from verify_cli._documents._errors import damaged, encrypted, too_complex
from verify_cli._documents._html import declared_encoding, read_html
from verify_cli._documents._output import Output

MAX_LINES = 1_500_000
MAX_PARTS = 1000
MAX_DEPTH = 20

_KIND = "e-mail"
_MAX_HEADER_LENGTH = 2000
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?:From [^\r\n]*+\r?\n)?")
_HEADERS = re.compile(rb"(?:[!-9;-~]++:[^\r\n]*+(?:\r\n?|\n)(?:[ \t][^\r\n]*+(?:\r\n?|\n))*+)++")
# A letter drafted as text has From, To and Subject lines too, but none of these.
_MACHINE_HEADER = re.compile(rb"(?:^|[\r\n])(?:mime-version:|message-id: *<|received: from)", re.I)
_ENCRYPTED_TYPES = {"multipart/encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime"}


def is_mail(data: bytes, *, named_so: bool) -> bool:
    headers = _HEADERS.match(_without_preamble(data[: 1 << 16]))
    return headers is not None and (named_so or _MACHINE_HEADER.search(headers[0]) is not None)


def read_mail(data: bytes, encoding: str | None = None) -> str:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise too_complex(_KIND, f"more than {MAX_LINES:,} lines")
    try:
        message = message_from_bytes(_without_preamble(data), _Part, policy=_ShortHeaders())
        text = _read_part(message, encoding)
        has_attachments = any(part.get_filename() for part in message.walk())
    except InputError:
        raise
    except (TypeError, ValueError):
        # The standard parser stumbles over malformed RFC 2231 parameters.
        raise damaged(_KIND, "a header is malformed") from None
    if has_attachments and not text.strip():
        raise InputError("the e-mail has only attachments: save them, and verify those files")
    return text


def _without_preamble(data: bytes) -> bytes:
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
            raise too_complex(_KIND, f"more than {MAX_PARTS:,} parts, or {MAX_DEPTH} levels")
        if isinstance(payload, _Part):
            payload.outermost, payload.depth = outermost, self.depth + 1
        super().attach(payload)


def _read_part(part: Message, encoding: str | None) -> str:
    kind = part.get_content_type()
    if part.get_param("smime-type") == "signed-data":
        raise InputError("the e-mail is wrapped in an S/MIME signature: save its text as a file")
    if kind in _ENCRYPTED_TYPES:
        raise encrypted(_KIND)
    if kind in ("text/plain", "text/markdown", "text/html"):
        return "" if part.get_content_disposition() == "attachment" else _read_text(part, encoding)
    if not part.is_multipart():
        if kind.startswith("multipart/"):
            raise damaged(_KIND, "its parts cannot be found")
        return ""

    children = [child for child in part.get_payload() if isinstance(child, Message)]
    if kind == "multipart/related":
        children = children[:1]
    if kind == "multipart/alternative":
        texts = [_read_part(child, encoding) for child in children]
        longest = max(map(len, texts), default=0)
        # The plainest comes first, but may only say "view this message as HTML".
        return next((text for text in texts if 2 * len(text) >= longest), "")
    output = Output()
    for child in children:
        output.write_paragraph(_read_part(child, encoding))
    return output.text()


def _read_text(part: Message, encoding: str | None) -> str:
    body = part.get_payload(decode=True)
    if not isinstance(body, bytes):
        return ""
    charset = part.get_content_charset()
    if part.get_content_subtype() == "html":
        charset = charset or declared_encoding(body)
        return read_html(decode(body, encoding=encoding, declared=charset))
    text = decode(body, encoding=encoding, declared=charset).replace("\r\n", "\n")
    if text.lstrip().startswith("-----BEGIN PGP MESSAGE-----"):
        raise encrypted(_KIND)
    if str(part.get_param("format")).lower() == "flowed":
        output = Output()
        for piece in _unflow(text, delete_space=str(part.get_param("delsp")).lower() == "yes"):
            output.write(piece)
        text = output.text()
    return text.strip("\n")


def _unflow(text: str, *, delete_space: bool) -> Iterator[str]:
    """RFC 3676: a line that ends in a space goes on in the next of the same quoting depth."""
    flowing_depth = None
    for match in re.finditer(r"^(>*) ?(.*)", text, re.MULTILINE):
        quotes, line = match.groups()
        if flowing_depth != len(quotes) or line == "-- ":
            yield f"\n{quotes} " if quotes else "\n"
        flows = line.endswith(" ") and line != "-- "
        yield line[:-1] if flows and delete_space else line
        flowing_depth = len(quotes) if flows else None
