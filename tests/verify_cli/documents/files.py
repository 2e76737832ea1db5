"""Builds small documents by hand, for what the real programs cannot be made to write."""

import html
import io
import struct
import textwrap
import zipfile
import zlib

import pytest

from timemark import InputError
from timemark._shared import merge_spans, subtract_spans
from timemark._text import visible_words
from verify_cli._documents import read_document

PARAGRAPHS = [
    "The harbour master’s ledger records that the “Marguerite” left on a grey morning — her hold "
    "full of salt, flax and coffee for the café at the end of the pier.",
    "Nobody saw her again until the first fine week of spring, when a fisherman found her "
    "drifting with every sail set & the table laid for <twelve>.",
]
TEXT = "\n\n".join(PARAGRAPHS)

_RELATIONSHIP = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
WORD_NAMESPACES = (
    'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main" '
    f'xmlns:r="{_RELATIONSHIP}"'
)


def load(data, name="-", **options):
    return read_document(data.encode() if isinstance(data, str) else data, name, **options)


def read(data, name="-", **options):
    return load(data, name, **options).text


def warned(data, name="-", **options):
    """The text, and the kinds of its warnings."""
    document = load(data, name, **options)
    return document.text, {warning.kind for warning in document.warnings}


def labelled(document):
    return [(part.label, document.text[slice(*part.span)]) for part in document.parts]


def unattested(text, verdict):
    """The stretches of `text` with words that no seal covers."""
    sealed = [span for one in (*verdict.findings, *verdict.records) for span in one.attested_spans]
    rest = (text[slice(*span)] for span in subtract_spans([(0, len(text))], merge_spans(sealed)))
    return [stretch for stretch in rest if visible_words(stretch)]


def refusal(data, name="-", **options):
    with pytest.raises(InputError) as caught:
        read(data, name, **options)
    return str(caught.value)


def zipped(parts, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression, compresslevel=1)
    return buffer.getvalue()


def relationships(**targets):
    entries = "".join(
        f'<Relationship Id="{kind}" Type="{_RELATIONSHIP}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f"<Relationships>{entries}</Relationships>"


def run(text):
    return f'<w:r><w:t xml:space="preserve">{html.escape(text)}</w:t></w:r>'


def paragraph(*content):
    return f"<w:p>{''.join(content)}</w:p>"


def docx(body, parts=None, prologue=""):
    document = f"{prologue}<w:document {WORD_NAMESPACES}><w:body>{body}</w:body></w:document>"
    main = relationships(officeDocument="word/document.xml")
    return zipped({"_rels/.rels": main, "word/document.xml": document, **(parts or {})})


def odt(body, parts=None):
    content = f"<office:document-content><office:body>{body}</office:body>"
    return zipped({"content.xml": f"{content}</office:document-content>", **(parts or {})})


def rtf_escape(text):
    return "".join(c if c.isalnum() and c.isascii() else f"\\u{ord(c)}?" for c in text)


def web_page(paragraphs):
    body = "".join(f"<p>{html.escape(text)}</p>\n" for text in paragraphs)
    return f'<!doctype html><meta charset="utf-8"><title>Harbour report</title>{body}'


def pdf_lines(lines):
    """A page's drawing commands, from pairs of a height in points and a text."""
    return b"".join(pdf_text(72, height, text) for height, text in lines)


def pdf_text(x, y, text, size=10):
    return b"BT /F %g Tf %g %g Td <%s> Tj ET\n" % (size, x, y, text.encode("cp1252").hex().encode())


def pdf_stream(content, entries=b""):
    return b"<<%s/Length %d>>stream\n%s\nendstream" % (entries, len(content), content)


def png(width, height, grey=None):
    def chunk(kind, content):
        return len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)

    grey = grey or b"\xff" * width * height
    rows = b"".join(b"\0" + grey[y * width : (y + 1) * width] for y in range(height))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def pdf_body(lines):
    return [(720 - 12 * place, line) for place, line in enumerate(lines)]


def pdf(pages, *, trailer=b"", packed=False, page=b"", catalog=b"", resources=b"", more=()):
    """A letter-sized PDF, from each page's drawing commands.

    `page`, `catalog` and `resources` are further entries. `more` are objects, which follow the
    pages: in a file of one page the first has the number 6.
    """
    kids = b" ".join(b"%d 0 R" % (4 + 2 * place) for place in range(len(pages)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R%s>>" % catalog,
        b"<</Type/Pages/Count %d/Kids[%s]>>" % (len(pages), kids),
        b"<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>",
    ]
    for commands in pages:
        stream = commands if packed else zlib.compress(commands)
        objects += [
            b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 612 792]/Resources<</Font<</F 3 0 R>>%s>>"
            b"/Contents %d 0 R%s>>" % (resources, len(objects) + 2, page),
            b"<</Filter/FlateDecode/Length %d>>stream\n%s\nendstream" % (len(stream), stream),
        ]
    objects += more
    data = bytearray(b"%PDF-1.4\n")
    table = b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, content in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%s\nendobj\n" % (number, content)
    ending = b"trailer<</Size %d/Root 1 0 R%s>>\n" % (len(objects) + 1, trailer)
    return bytes(data + table + ending + b"startxref\n%d\n%%%%EOF\n" % len(data))


def printed(paragraphs, lines_a_page=50):
    """A PDF with a running header and page numbers."""
    lines = [
        line for text in paragraphs for line in textwrap.wrap(text, 90, break_on_hyphens=False)
    ]
    pages = [lines[start : start + lines_a_page] for start in range(0, len(lines), lines_a_page)]
    return pdf(
        [
            pdf_lines([(750, "Harbour report"), *pdf_body(page), (50, f"Page {number}")])
            for number, page in enumerate(pages, 1)
        ]
    )
