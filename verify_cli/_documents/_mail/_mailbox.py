"""Recognises saved mail, and splits a mailbox into its messages."""

import re

from verify_cli._documents._document import Document
from verify_cli._documents._errors import too_complex
from verify_cli._documents._mail._mime import KIND, without_preamble
from verify_cli._documents._mail._reader import MailReader
from verify_cli._documents._output import Output
from verify_cli._documents._reading import Reading, not_read, unread_on_error

MAX_LINES = 1_500_000

_HEADERS = re.compile(rb"(?:[!-9;-~]++:[^\r\n]*+(?:\r\n?|\n)(?:[ \t][^\r\n]*+(?:\r\n?|\n))*+)++")
# A letter drafted as text has From, To and Subject lines too, but none of these.
_MACHINE_HEADER = re.compile(rb"(?:^|[\r\n])(?:mime-version:|message-id: *<|received: from)", re.I)
# A mailbox's separator is followed by a header, unlike a line of prose that begins with "From".
_SEPARATOR = re.compile(rb"^From \S++ [^\r\n]{0,80}\d:\d\d[^\r\n]{0,40}\r?\n(?=[!-9;-~]++:)", re.M)
_ESCAPED_FROM = re.compile(rb"^>(>*+From )", re.M)


def is_mail(data: bytes, *, named_so: bool) -> bool:
    headers = _HEADERS.match(without_preamble(data[: 1 << 16]))
    named_so = named_so or _SEPARATOR.match(data) is not None
    return headers is not None and (named_so or _MACHINE_HEADER.search(headers[0]) is not None)


def read_mail(data: bytes, reading: Reading, encoding: str | None) -> Document:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise too_complex(KIND, f"more than {MAX_LINES:,} lines")
    reader = MailReader(reading, encoding)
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
        with unread_on_error(output, f"message {number}"):
            output.embed(reader.read(_ESCAPED_FROM.sub(rb"\1", message)), f"message {number}")
    return output.document()
