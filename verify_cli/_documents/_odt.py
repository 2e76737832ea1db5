"""Reads OpenDocument text as it looks with all changes accepted."""

from collections.abc import Iterable

from verify_cli._documents._archive import Archive
from verify_cli._documents._errors import encrypted, unsupported
from verify_cli._documents._odt_numbering import LIST_ELEMENTS, Numbering
from verify_cli._documents._output import Output
from verify_cli._documents._xml import XmlReader, attribute

_MANIFEST = "META-INF/manifest.xml"
_MAX_SPACES = 1000
_PARAGRAPHS = {"p", "h"}
_ASIDES = {"note-body", "text-box", "custom-shape"}
_SKIPPED = {
    *("tracked-changes", "annotation", "note-citation", "ruby-text", "hidden-text"),
    *("master-styles", "binary-data", "object", "title", "desc", "number"),
}
_OTHER_BODIES = {"spreadsheet", "presentation", "drawing"}


def read_odt(archive: Archive) -> str:
    if _MANIFEST in archive:
        _EncryptionCheck().read(archive.chunks(_MANIFEST))
    reader = _ContentReader()
    if "styles.xml" in archive:
        reader.read(archive.chunks("styles.xml"))
    reader.read(archive.chunks("content.xml"))
    return reader.output.text()


def read_odt_xml(chunks: Iterable[bytes]) -> str:
    reader = _ContentReader()
    reader.read(chunks)
    return reader.output.text()


class _EncryptionCheck(XmlReader):
    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "encryption-data":
            raise encrypted("document")


class _ContentReader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.output = Output()
        self._open_paragraphs = 0
        self._numbering = Numbering()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name in _PARAGRAPHS:
            self._open_paragraphs += 1
        elif name == "list-item":
            self.output.label(self._numbering.label(attributes))
        elif name in LIST_ELEMENTS:
            self._numbering.start(name, attributes)
        elif name in _SKIPPED:
            self.skip()
        elif name in _ASIDES:
            self.output.begin_aside()
        elif name == "s":
            self.output.write(" " * min(int(attribute(attributes, "c") or 1), _MAX_SPACES))
        elif name == "tab":
            self.output.write("\t")
        elif name == "line-break":
            self.output.end_line()
        elif name in _OTHER_BODIES and self.path[-2:-1] == ["body"]:
            raise unsupported(f"an OpenDocument {name}")

    def end(self, name: str) -> None:
        if name in _PARAGRAPHS:
            self._open_paragraphs -= 1
            self.output.label("")
            self.output.end_paragraph()
        elif name == "list":
            self._numbering.end_list()
        elif name in _ASIDES:
            self.output.end_aside()

    def characters(self, text: str) -> None:
        if self._open_paragraphs:
            self.output.write_collapsed(text)
