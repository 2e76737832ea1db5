"""Recognises the files that people bring and TimeMark cannot read, to say what they are."""

import re

from timemark._shared import InputError
from verify_cli._documents._errors import encrypted, unsupported

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd")
UNPACK = "unpack it, and verify the documents inside"


def refuse_if_unreadable(data: bytes) -> None:
    if data.startswith(_COMPOUND_FILE):
        raise _compound_file_refusal(data)
    if _COMPRESSED.match(data):
        raise unsupported("a compressed archive", UNPACK)
    if data.startswith(b"%!PS"):
        raise unsupported("PostScript", "convert it to PDF")


def _compound_file_refusal(data: bytes) -> InputError:
    """Microsoft's old container lists its streams by name, in UTF-16."""

    def has_stream(name: str) -> bool:
        return name.encode("utf-16-le") in data

    if has_stream("EncryptedPackage"):
        return encrypted("document")
    if has_stream("__substg1.0_"):
        return unsupported("an Outlook message (.msg)", "save it as .eml or as plain text")
    if has_stream("WordDocument"):
        return unsupported("an old binary Word document (.doc)", "open it and save it as DOCX")
    return unsupported("an old binary Office document")
