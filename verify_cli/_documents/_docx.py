"""Reads Word documents as they look with all changes accepted."""

import posixpath

from verify_cli._documents._archive import Archive
from verify_cli._documents._docx_numbering import ListPlace, Numbering
from verify_cli._documents._encodings import decode
from verify_cli._documents._errors import too_complex, unsupported
from verify_cli._documents._html import read_html
from verify_cli._documents._mail import is_mail, read_mail
from verify_cli._documents._output import Output
from verify_cli._documents._rtf import is_rtf, read_rtf
from verify_cli._documents._xml import XmlReader, attribute, in_chunks

_MAX_IMPORTED_BYTES = 16 << 20
# A Fallback repeats its text box for old readers; rt is a pronunciation guide.
_SKIPPED = {"Fallback", "rt", "tabs", "rPrChange", "pPrChange", "hdr", "ftr", "comments"}
_REMOVALS = {"del", "moveFrom"}
_ASIDES = {"txbxContent", "footnote", "endnote"}
_CHARACTERS = {"tab": "\t", "ptab": "\t", "noBreakHyphen": "\u2011", "softHyphen": "\xad"}
_OTHER_PROGRAMS = {"xl": "an Excel workbook", "ppt": "a PowerPoint presentation"}


def read_docx(archive: Archive) -> str:
    main, *_ = _Relationships(archive, "").of_kinds("officeDocument") or ["word/document.xml"]
    if other := _OTHER_PROGRAMS.get(main.split("/")[0]):
        raise unsupported(other)
    related = _Relationships(archive, main)
    reader = _WordReader(archive, related)
    for part in related.of_kinds("numbering", "styles"):
        reader.numbering.read(archive.chunks(part))
    for part in (main, *related.of_kinds("footnotes", "endnotes")):
        reader.read(archive.chunks(part))
    return reader.output.text()


def read_word_xml(data: bytes) -> str:
    """Read what Word saves as a single XML file."""
    reader = _WordReader(None, None)
    reader.read(in_chunks(data))
    return reader.output.text()


class _Relationships(XmlReader):
    """The parts of the archive to which one part refers. Outside addresses are left out."""

    def __init__(self, archive: Archive, part: str) -> None:
        super().__init__()
        self._folder, name = posixpath.split(part)
        self.parts: dict[str, str] = {}
        self._by_kind: dict[str, str] = {}
        self._archive = archive
        listing = posixpath.join(self._folder, "_rels", f"{name}.rels")
        if listing in archive:
            self.read(archive.chunks(listing))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "Relationship" and attributes.get("TargetMode") != "External":
            key = attributes.get("Id", "")
            target = posixpath.join(self._folder, attributes.get("Target", ""))
            self.parts[key] = posixpath.normpath(target).lstrip("/")
            if self.parts[key] in self._archive:
                self._by_kind[attributes.get("Type", "").rpartition("/")[2]] = self.parts[key]

    def of_kinds(self, *kinds: str) -> list[str]:
        return [self._by_kind[kind] for kind in kinds if kind in self._by_kind]


class _WordReader(XmlReader):
    def __init__(self, archive: Archive | None, related: _Relationships | None) -> None:
        super().__init__()
        self.output = Output()
        self.numbering = Numbering()
        self._list_place = ListPlace()
        self._archive = archive
        self._importable = dict(related.parts) if related else {}
        self._imported_bytes = 0
        self._run_is_hidden = False
        self._joins_next: list[bool] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "r":
            self._run_is_hidden = False
        elif name == "p":
            self._joins_next.append(False)
            self._list_place = ListPlace()
        elif name in ("pStyle", "numId", "ilvl"):
            self._list_place.note(name, attributes)
        elif name in _SKIPPED:
            self.skip()
        elif name in _REMOVALS:
            # Among a paragraph's properties, it is the paragraph's end that was removed.
            if self.path[-4:-1] == ["p", "pPr", "rPr"]:
                self._joins_next[-1] = True
            self.skip()
        elif name == "vanish" and self.path[-3:-1] == ["r", "rPr"]:
            self._run_is_hidden = attribute(attributes, "val") not in ("0", "false", "off")
        elif name in _ASIDES:
            self.output.begin_aside()
        elif name in ("br", "cr"):
            self.output.end_line()
        elif name in _CHARACTERS and not self._run_is_hidden:
            self.output.write(_CHARACTERS[name])
        elif name == "altChunk":
            self._import(attribute(attributes, "id") or "")

    def end(self, name: str) -> None:
        if name == "tc" or (name == "p" and not self._joins_next.pop()):
            self.output.label("")
            self.output.end_paragraph()
        elif name == "pPr" and self.path[-2:-1] == ["p"] and not self._joins_next[-1]:
            self.output.label(self.numbering.label(self._list_place))
        elif name in _ASIDES:
            self.output.end_aside()

    def characters(self, text: str) -> None:
        if self.path[-1] == "t" and not self._run_is_hidden:
            self.output.write(text)

    def _import(self, key: str) -> None:
        """Web pages that "export to Word" often just wrap their HTML for Word to convert."""
        part = self._importable.pop(key, None)
        if part is None or self._archive is None:
            return
        data = b""
        for chunk in self._archive.chunks(part):
            data += chunk
            self._imported_bytes += len(chunk)
            if self._imported_bytes > _MAX_IMPORTED_BYTES:
                raise too_complex("document", f"over {_MAX_IMPORTED_BYTES >> 20} MiB of imports")
        if data.startswith(b"PK"):
            raise unsupported("a Word document that wraps another", "save it again from Word")
        if is_rtf(data):
            text = read_rtf(data)
        elif is_mail(data, named_so=False):
            text = read_mail(data)
        else:
            text = decode(data) if part.endswith(".txt") else read_html(decode(data))
        self.output.write_paragraph(text)
