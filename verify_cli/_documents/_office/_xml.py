"""Streams an office document's XML through expat, in bounded memory and with no entities."""

from collections.abc import Iterable, Iterator
from xml.parsers import expat

from timemark._shared import InputError
from verify_cli._documents._errors import damaged, too_complex

MAX_ELEMENTS = 3_000_000
MAX_DEPTH = 500
MAX_TAG_BYTES = 4 << 20

_KIND = "document"
_MAX_NAMES = 10_000
_CHUNK_BYTES = 1 << 18


class XmlReader:
    """Calls `start`, `end` and `characters`, with names that have lost their prefixes."""

    def __init__(self) -> None:
        self.path: list[str] = []
        self._skipped_depth = 0
        self._elements = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """An element begins. `path` ends with it."""

    def end(self, name: str) -> None:
        """An element that was not skipped ends."""

    def characters(self, text: str) -> None:
        """Character data of the element that `path` ends with."""

    def skip(self) -> None:
        """From `start`: leave out this element and all that is in it."""
        self._skipped_depth = len(self.path)

    def read(self, chunks: Iterable[bytes]) -> None:
        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_definitions
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        fed = 0
        try:
            for chunk in chunks:
                parser.Parse(chunk, False)
                fed += len(chunk)
                # Expat holds an unfinished tag whole, and keeps every name that it has seen.
                if fed - parser.CurrentByteIndex > MAX_TAG_BYTES or len(names) > _MAX_NAMES:
                    raise too_complex(_KIND, "XML tags of unreasonable size or variety")
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise damaged(_KIND, f"bad XML: {str(error)[:80]}") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.path.append(name.rpartition(":")[2])
        self._elements += 1
        if self._elements > MAX_ELEMENTS:
            raise too_complex(_KIND, f"more than {MAX_ELEMENTS:,} XML elements")
        if len(self.path) > MAX_DEPTH:
            raise too_complex(_KIND, f"XML nested more than {MAX_DEPTH} deep")
        if not self._skipped_depth:
            self.start(self.path[-1], attributes)

    def _end(self, _name: str) -> None:
        if not self._skipped_depth:
            self.end(self.path[-1])
        elif self._skipped_depth == len(self.path):
            self._skipped_depth = 0
        self.path.pop()

    def _characters(self, text: str) -> None:
        if self.path and not self._skipped_depth:
            self.characters(text)


def attribute(attributes: dict[str, str], local_name: str) -> str | None:
    matches = (value for name, value in attributes.items() if name.split(":")[-1] == local_name)
    return next(matches, None)


def in_chunks(data: bytes) -> Iterator[bytes]:
    return (data[start : start + _CHUNK_BYTES] for start in range(0, len(data), _CHUNK_BYTES))


def _refuse_definitions(
    _name: str, _system_id: str | None, _public_id: str | None, has_definitions: bool
) -> None:
    """A DOCTYPE that only names a DTD is harmless: expat fetches nothing."""
    if has_definitions:
        raise InputError(
            "the document's XML defines entities, which could expand without limit or read "
            "other files: no word processor does that, so ask for the original file"
        )
