"""Reads a saved e-mail or a mailbox: bodies, forwarded messages and attachments."""

import re
from collections.abc import Iterator
from contextlib import suppress
from email import message_from_bytes
from email.errors import MessageError
from email.header import decode_header, make_header
from email.message import Message
from email.policy import Compat32

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._alternatives import write_alternatives
from verify_cli._documents._document import Document
from verify_cli._documents._encodings import decode
from verify_cli._documents._errors import (
    MissingProgramError,
    damaged,
    encrypted,
    too_complex,
    too_long,
)
from verify_cli._documents._html_tokens import declared_encoding
from verify_cli._documents._output import Output, whole_characters
from verify_cli._documents._reading import Reading, not_read
from verify_cli._documents._warnings import one_line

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
_BODY_TYPES = {"text/plain", "text/markdown", "text/html"}
_SIGNATURE_TYPE = re.compile(r"application/(?:x-)?(?:pkcs7|pgp)-signature")
# A mailbox's separator is followed by a header, unlike a line of prose that begins with "From".
_SEPARATOR = re.compile(rb"^From \S++ [^\r\n]{0,80}\d:\d\d[^\r\n]{0,40}\r?\n(?=[!-9;-~]++:)", re.M)
_ESCAPED_FROM = re.compile(rb"^>(>*+From )", re.M)


def is_mail(data: bytes, *, named_so: bool) -> bool:
    headers = _HEADERS.match(_without_preamble(data[: 1 << 16]))
    named_so = named_so or _SEPARATOR.match(data) is not None
    return headers is not None and (named_so or _MACHINE_HEADER.search(headers[0]) is not None)


def read_mail(data: bytes, reading: Reading, encoding: str | None) -> Document:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise too_complex(_KIND, f"more than {MAX_LINES:,} lines")
    reader = _MailReader(reading, encoding)
    messages = _SEPARATOR.split(data)[1:] if _SEPARATOR.match(data) else []
    if len(messages) < 2:
        return reader.read(data)
    output = Output()
    for number, message in enumerate(messages, 1):
        if reading.is_spent:
            not_read(
                output,
                f"messages {number} to {len(messages)}",
                "a limit is reached: split the file",
            )
            break
        try:
            output.embed(reader.read(_ESCAPED_FROM.sub(rb"\1", message)), f"message {number}")
        except MissingProgramError:
            raise
        except InputError as error:
            not_read(output, f"message {number}", str(error))
    return output.document()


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


class _MailReader:
    def __init__(self, reading: Reading, encoding: str | None) -> None:
        self._reading = reading
        self._encoding = encoding

    def read(self, data: bytes) -> Document:
        try:
            message = message_from_bytes(_without_preamble(data), _Part, policy=_ShortHeaders())
            return self._read_part(message, {})
        except InputError:
            raise
        except (TypeError, ValueError):
            # The standard parser stumbles over malformed RFC 2231 parameters.
            raise damaged(_KIND, "a header is malformed") from None

    def _read_part(self, part: Message, files: dict[str, bytes]) -> Document:
        """`files` are those that a related page may refer to."""
        kind = part.get_content_type()
        if part.get_param("smime-type") == "signed-data":
            raise InputError(
                "the e-mail is wrapped in an S/MIME signature: save its text as a file"
            )
        if kind in _ENCRYPTED_TYPES:
            raise encrypted(_KIND)
        if kind in _BODY_TYPES and part.get_content_disposition() != "attachment":
            return self._read_text(part, files)
        if kind.startswith("multipart/") and not part.is_multipart():
            raise damaged(_KIND, "its parts cannot be found")

        output = Output()
        children = _children(part)
        if not part.is_multipart():
            self._attach(output, part)
        elif kind == "multipart/alternative":
            self._write_alternatives(output, children, files)
        elif kind == "multipart/related":
            self._write_related(output, children)
        else:
            label = "forwarded message" if kind == "message/rfc822" else ""
            for child in children:
                output.embed(self._read_part(child, files), label)
        return output.document()

    def _write_alternatives(
        self, output: Output, children: list[Message], files: dict[str, bytes]
    ) -> None:
        forms = []
        for child in children:
            if child.is_multipart() or child.get_content_type() in _BODY_TYPES:
                forms.append((child.get_content_subtype(), self._read_part(child, files)))
            else:
                self._attach(output, child)
        # Mail programs show the last form that they can, and prefer HTML.
        forms.sort(key=lambda form: form[0] not in ("plain", "markdown"))
        shown = forms.pop()[1] if forms else Document(text="")
        for subtype, other in reversed(forms):
            both = Output()
            write_alternatives(both, shown, other, f"{one_line(subtype, 20)} part")
            shown = both.document()
        output.embed(shown)

    def _write_related(self, output: Output, children: list[Message]) -> None:
        files: dict[str, bytes] = {}
        keys = []
        for child in children[1:]:
            content_id = str(child.get("content-id", "")).strip("<> ")
            location = str(child.get("content-location", ""))
            keys.append([f"cid:{content_id}", location, location.rpartition("/")[2]])
            files |= dict.fromkeys(filter(None, keys[-1]), _content(child))
        pages = [part for child in children[:1] for part in child.walk() if not part.is_multipart()]
        markup = b"".join(map(_content, pages))
        for child in children[:1]:
            output.embed(self._read_part(child, files))
        for child, names in zip(children[1:], keys, strict=True):
            is_used = any(
                name.encode(errors="replace") in markup for name in names if len(name) > 4
            )
            is_for_styles = child.get("content-location") and child.get_content_subtype() != "html"
            if not is_used and not is_for_styles:
                output.embed(self._read_part(child, {}))

    def _attach(self, output: Output, part: Message) -> None:
        if _SIGNATURE_TYPE.fullmatch(part.get_content_type()):
            return
        name = part.get_filename() or ""
        with suppress(MessageError, LookupError, ValueError):
            name = str(make_header(decode_header(name)))
        data = _content(part)
        if part.get_content_maintype() == "text" and (charset := part.get_content_charset()):
            with suppress(InputError):
                data = decode(data, declared=charset).encode(errors="replace")
        self._reading.attach(output, f"attachment {name or part.get_content_type()}", data, name)

    def _read_text(self, part: Message, files: dict[str, bytes]) -> Document:
        body, charset = _content(part), part.get_content_charset()
        if part.get_content_subtype() == "html":
            from verify_cli._documents._html import read_html

            markup = decode(
                body, encoding=self._encoding, declared=charset or declared_encoding(body)
            )
            return read_html(markup, self._reading, files)
        text = decode(body, encoding=self._encoding, declared=charset).replace("\r\n", "\n")
        if text.lstrip().startswith("-----BEGIN PGP MESSAGE-----"):
            raise encrypted(_KIND)
        if str(part.get_param("format")).lower() == "flowed":
            text = "".join(
                _unflow(text, delete_space=str(part.get_param("delsp")).lower() == "yes")
            )
        if len(text) > MAX_TEXT_CHARACTERS:
            raise too_long()
        return Document(text=whole_characters(text.strip("\n")))


def _children(part: Message) -> list[Message]:
    payload = part.get_payload() if part.is_multipart() else []
    return [child for child in payload if isinstance(child, Message)]


def _content(part: Message) -> bytes:
    content = part.get_payload(decode=True)
    return content if isinstance(content, bytes) else b""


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
