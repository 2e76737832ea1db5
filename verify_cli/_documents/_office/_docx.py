"""Finds the parts of a Word document that hold text."""

from verify_cli._documents._document import Document
from verify_cli._documents._errors import unsupported
from verify_cli._documents._office._archive import Archive
from verify_cli._documents._office._docx_package import Package
from verify_cli._documents._office._docx_text import WordReader
from verify_cli._documents._office._xml import in_chunks
from verify_cli._documents._reading import Reading

_OTHER_PROGRAMS = {"xl": "an Excel workbook", "ppt": "a PowerPoint presentation"}
_OTHER_TEXTS = ("footnotes", "endnotes", "comments", "diagramData", "header", "footer")


def read_docx(archive: Archive, reading: Reading) -> Document:
    main, *_ = Package(archive, "").of_kinds("officeDocument") or ["word/document.xml"]
    if other := _OTHER_PROGRAMS.get(main.split("/")[0]):
        raise unsupported(other)
    package = Package(archive, main)
    reader = WordReader(reading)
    for part in package.of_kinds("numbering", "styles"):
        reader.numbering.read(archive.chunks(part))
    for part in package.of_kinds("styles"):
        reader.styles.read(archive.chunks(part))
    for part in (main, *package.of_kinds(*_OTHER_TEXTS)):
        reader.package = package if part == main else Package(archive, part)
        reader.read(archive.chunks(part))
    return reader.output.document()


def read_word_xml(data: bytes, reading: Reading) -> Document:
    """Read what Word saves as a single XML file."""
    reader = WordReader(reading)
    for each in (reader.numbering, reader.styles, reader):
        each.read(in_chunks(data))
    return reader.output.document()
