"""A long book is read in every format, and files that expand hugely are refused."""

import json
import random
import struct
import zlib
from email.message import EmailMessage

import pytest

from tests.verify_cli.documents import files
from tests.verify_cli.documents.files import docx, odt, paragraph, read, refusal, run, zipped


def _mail(paragraphs):
    message = EmailMessage()
    message.set_content("\n\n".join(paragraphs), cte="quoted-printable")
    return bytes(message)


def _stream(paragraphs):
    chunks = ({"choices": [{"text": f"{word} "}]} for text in paragraphs for word in text.split())
    return "".join(f"data: {json.dumps(chunk)}\n\n" for chunk in chunks)


WRITERS = {
    "docx": lambda book: docx("".join(paragraph(run(text)) for text in book)),
    "odt": lambda book: odt("".join(f"<text:p>{text}</text:p>" for text in book)),
    "rtf": lambda book: "{\\rtf1 " + "\\par ".join(map(files.rtf_escape, book)) + "}",
    "html": files.web_page,
    "pdf": lambda book: files.printed(book, lines_a_page=30),
    "eml": _mail,
    "stream": _stream,
}


@pytest.mark.slow
@pytest.mark.parametrize("file_format", WRITERS)
def test_a_book_of_300_pages(file_format):
    words = [word for word in files.TEXT.split() if word.isalpha()]
    chance = random.Random(1)
    book = [" ".join(chance.choices(words, k=100)) for _ in range(1500)]
    assert read(WRITERS[file_format](book)).split() == " ".join(book).split()


def _with_stated_size(archive, size):
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


def _pdf_of_a_gigabyte():
    packer = zlib.compressobj()
    first, repeated = (
        packer.compress(b" " * (1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2)
    )
    return files.pdf([first + repeated * 1023], packed=True)


def _nested_mail(depth):
    part = "Content-Type: multipart/mixed; boundary={0}x\n\n--{0}x\n"
    return "MIME-Version: 1.0\n" + "".join(part.format(level) for level in range(depth))


_LAUGHS = '<!DOCTYPE d [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]>'
BOMBS = {
    "large part": (lambda: _with_stated_size(docx(""), 1 << 31), "128 MiB"),
    "understated part": (lambda: _with_stated_size(docx(" " * (1 << 22)), 1000), "damaged"),
    "many parts": (lambda: zipped(dict.fromkeys(map(str, range(20_001)), "")), "20,000 parts"),
    "long text": (lambda: docx(paragraph(run("a" * 3_000_000))), "2,000,000 characters"),
    "counted spaces": (lambda: odt('<text:s text:c="999999999"/>' * 3000), "2,000,000 char"),
    "deep XML": (lambda: docx("<a>" * 1000), "nested"),
    "long XML tag": (lambda: docx(f'<a b="{"c" * 5_000_000}"/>'), "unreasonable"),
    "many XML names": (lambda: docx("".join(f"<a{n}/>" for n in range(20_000))), "unreasonable"),
    "entities": (lambda: docx("&b;", prologue=_LAUGHS), "entities"),
    "deep RTF": (lambda: "{\\rtf1" + "{" * 1000, "nested"),
    "many HTML tags": (lambda: "<html>" + "<b>" * 2_000_000, "tags"),
    "endless HTML tag": (lambda: "<html>" + "<a " * 900_000, "empty"),
    "endless HTML end tag": (lambda: "<html></a" + " " * 5_000_000 + "b", "empty"),
    "deep JSON": (lambda: '{"choices":' + "[" * 500_000, "nested"),
    "many JSON values": (lambda: "[" + "[]," * 2_000_000, "millions"),
    "deep e-mail": (lambda: _nested_mail(2000), "levels"),
    "PDF stream": (_pdf_of_a_gigabyte, "expands beyond the limit"),
}


@pytest.mark.parametrize("case", BOMBS)
def test_what_expands_hugely_is_refused(case):
    build, cause = BOMBS[case]
    assert cause in refusal(build())


def test_no_other_file_is_read(tmp_path):
    definitions = tmp_path / "outside.dtd"
    definitions.write_text('<!ENTITY e "outside">')
    body = "<w:p><w:r><w:t>inside&e;</w:t></w:r></w:p>"
    address = definitions.as_uri()
    assert read(docx(body, prologue=f'<!DOCTYPE d SYSTEM "{address}">')) == "inside"
    entity = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{address}">]>'
    assert "entities" in refusal(docx(body, prologue=entity))
