"""Opens the ZIP container of an office document, without letting it expand past a limit."""

import io
import zipfile
import zlib
from collections.abc import Iterator

from verify_cli._documents._errors import damaged, encrypted, too_complex

MAX_EXPANDED_BYTES = 128 << 20
MAX_MEMBERS = 20_000

_KIND = "document"
_CHUNK_BYTES = 1 << 18
_DIRECTORY_ENTRY = b"PK\x01\x02"
_ENCRYPTED_FLAG = 1
_ZIP_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, EOFError),
    *(NotImplementedError, OverflowError, ValueError),
)


class Archive:
    def __init__(self, data: bytes) -> None:
        # Counted first, because zipfile builds an object for each entry as it opens.
        if data.count(_DIRECTORY_ENTRY) > MAX_MEMBERS:
            raise too_complex(_KIND, f"more than {MAX_MEMBERS:,} parts")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _ZIP_FAULTS:
            raise damaged(_KIND, "its ZIP container is cut short or corrupt") from None
        self._members = {
            member.filename.replace("\\", "/").lower(): member for member in self._zip.infolist()
        }
        self._expanded = 0

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._members

    def read(self, name: str) -> bytes:
        return b"".join(self.chunks(name))

    def chunks(self, name: str) -> Iterator[bytes]:
        member = self._members.get(name.lower())
        if member is None:
            raise damaged(_KIND, f"its part {name[:60]!r} is missing")
        if member.flag_bits & _ENCRYPTED_FLAG:
            raise encrypted(_KIND)
        # Office formats allow no others, and zipfile cannot bound what the others expand to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(_KIND, "it uses a compression that word processors do not")
        # The stated size can be trusted: zipfile stops there.
        self._expanded += member.file_size
        if self._expanded > MAX_EXPANDED_BYTES:
            raise too_complex(_KIND, f"more than {MAX_EXPANDED_BYTES >> 20} MiB unpacked")
        try:
            with self._zip.open(member) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk
        except _ZIP_FAULTS:
            raise damaged(_KIND, f"its part {name[:60]!r} is corrupt") from None
