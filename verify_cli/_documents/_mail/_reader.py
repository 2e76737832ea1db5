"""Reads one message: its bodies, forwarded messages and attachments."""

import re
from contextlib import nullcontext, suppress
from email.errors import MessageError
from email.header import decode_header, make_header
from email.message import Message

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._document import Document
from verify_cli._documents._encodings import decode, whole_characters
from verify_cli._documents._errors import (
    damaged,
    encrypted,
    too_long,
)
from verify_cli._documents._mail._alternatives import write_alternatives
from verify_cli._documents._mail._mime import KIND, children_of, content_of, parse, unflow
from verify_cli._documents._markup import declared_encoding
from verify_cli._documents._output import Output
from verify_cli._documents._reading import Reading, unread_on_error
from verify_cli._documents._warnings import one_line

_ENCRYPTED_TYPES = {"multipart/encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime"}
_BODY_TYPES = {"text/plain", "text/markdown", "text/html"}
_SIGNATURE_TYPE = re.compile(r"application/(?:x-)?(?:pkcs7|pgp)-signature")


class MailReader:
    def __init__(self, reading: Reading, encoding: str | None) -> None:
        self._reading = reading
        self._encoding = encoding

    def read(self, data: bytes) -> Document:
        try:
            return self._read_part(parse(data), {})
        except InputError:
            raise
        except (TypeError, ValueError):
            # The standard parser stumbles over malformed RFC 2231 parameters.
            raise damaged(KIND, "a header is malformed") from None

    def _read_part(self, part: Message, files: dict[str, bytes]) -> Document:
        """`files` are those that a related page may refer to."""
        kind = part.get_content_type()
        if part.get_param("smime-type") == "signed-data":
            raise InputError(
                "the e-mail is wrapped in an S/MIME signature: save its text as a file"
            )
        if kind in _ENCRYPTED_TYPES:
            raise encrypted(KIND)
        if kind in _BODY_TYPES and part.get_content_disposition() != "attachment":
            return self._read_text(part, files)
        if kind.startswith("multipart/") and not part.is_multipart():
            raise damaged(KIND, "its parts cannot be found")

        output = Output()
        children = children_of(part)
        if not part.is_multipart():
            self._attach(output, part)
        elif kind == "multipart/alternative":
            self._write_alternatives(output, children, files)
        elif kind == "multipart/related":
            self._write_related(output, children)
        else:
            label = "forwarded message" if kind == "message/rfc822" else ""
            for child in children:
                name = label or f"part {one_line(child.get_filename() or child.get_content_type())}"
                with unread_on_error(output, name) if children[1:] else nullcontext():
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
            files |= dict.fromkeys(filter(None, keys[-1]), content_of(child))
        pages = [part for child in children[:1] for part in child.walk() if not part.is_multipart()]
        markup = b"".join(map(content_of, pages))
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
        data = content_of(part)
        if part.get_content_maintype() == "text" and (charset := part.get_content_charset()):
            with suppress(InputError):
                data = decode(data, declared=charset).encode(errors="replace")
        self._reading.attach(output, f"attachment {name or part.get_content_type()}", data, name)

    def _read_text(self, part: Message, files: dict[str, bytes]) -> Document:
        body, charset = content_of(part), part.get_content_charset()
        if part.get_content_subtype() == "html":
            from verify_cli._documents._html import read_html

            markup = decode(
                body, encoding=self._encoding, declared=charset or declared_encoding(body)
            )
            return read_html(markup, self._reading, files)
        text = decode(body, encoding=self._encoding, declared=charset).replace("\r\n", "\n")
        if text.lstrip().startswith("-----BEGIN PGP MESSAGE-----"):
            raise encrypted(KIND)
        if str(part.get_param("format")).lower() == "flowed":
            text = "".join(unflow(text, delete_space=str(part.get_param("delsp")).lower() == "yes"))
        if len(text) > MAX_TEXT_CHARACTERS:
            raise too_long()
        return Document(text=whole_characters(text.strip("\n")))
