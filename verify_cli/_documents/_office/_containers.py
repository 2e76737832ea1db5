"""Tells what an office container holds."""

from verify_cli._documents._document import Document
from verify_cli._documents._errors import unsupported
from verify_cli._documents._office._archive import Archive
from verify_cli._documents._office._docx import read_docx, read_word_xml
from verify_cli._documents._office._odt import read_odt, read_odt_xml
from verify_cli._documents._reading import Reading
from verify_cli._documents._unreadable import UNPACK


def read_archive(data: bytes, reading: Reading) -> Document:

    archive = Archive(data)
    if "_rels/.rels" in archive or "word/document.xml" in archive:
        return read_docx(archive, reading)
    if "content.xml" in archive or "encrypted-package" in archive:
        return read_odt(archive, reading)
    if "META-INF/container.xml" in archive:
        raise unsupported("an EPUB book")
    if "Index/Document.iwa" in archive:
        raise unsupported("an Apple iWork document")
    raise unsupported("a ZIP archive", UNPACK)


def read_office_xml(data: bytes, root: bytes, reading: Reading) -> Document:

    return (read_odt_xml if root == b"office:document" else read_word_xml)(data, reading)
