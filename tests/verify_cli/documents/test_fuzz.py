"""Whatever the bytes, the answer is printable text or an InputError."""

import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.verify_cli.documents.files import TEXT, docx, odt, paragraph, read, run, zipped
from timemark import InputError


def assert_read_or_refused(data, name="-"):
    try:
        text = read(data, name)
    except InputError:
        return
    assert text.strip()
    assert text.encode().decode() == text


def soup(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=25).map("".join)


def trees(*names):
    def element(children):
        content = st.lists(children, max_size=3).map("".join)
        return st.builds("<{0}{1}>{2}</{0}>".format, st.sampled_from(names), attributes, content)

    attributes = st.sampled_from(["", ' c="x"', ' c="-1"', ' id="a"', ' val="0"'])
    return st.recursive(st.sampled_from(["", "a "]), element, max_leaves=12)


_JSON_KEYS = st.sampled_from(
    [
        *("choices", "text", "message", "delta", "content", "index", "id", "token", "details"),
        *("generated_text", "tokens", "output", "object", "response", "type", "error"),
    ]
)
_JSON = st.recursive(
    st.sampled_from([None, 1, 1.5, True, "a", "\ud800", "response", "output_text"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_JSON_KEYS, inner, max_size=3),
    max_leaves=10,
)
DOCUMENTS = {
    "bytes": st.binary(max_size=60),
    "rtf": soup(
        *("{", "}", "\\", "a", "-", "9", "1200", "\\'", "\\'e9", "\\u", "\\u-10179", "\\uc", "\\*"),
        *("\\bin", "\\footnote", "\\shptxt", "\\ansicpg", "\\f", "\\fcharset128", "\\par", "\\v"),
    ).map(lambda body: f"{{\\rtf1 {body}}}"),
    "html": soup(
        *("<", ">", "</", "<!", "<![", "<?", "--", "p", "pre", "script", " hidden", "=", "'", "a"),
        *("&#", "x", "d800", ";", "9" * 5000, "/", "<meta charset=", "utf-7", "+2AA-", "\0"),
    ).map("<html>".__add__),
    "mail": soup(
        *("\n", "\n\n", "Content-Type: ", "multipart/mixed", "message/rfc822", "text/html", "é"),
        *("; boundary=b", "\n--b\n", "; charset=", "; charset*=", "; name*0*=", "; name*=", "'"),
        *("Content-Transfer-Encoding: ", "base64", "x-uuencode", "utf-7", "idna", "+2AA-", "\0"),
    ).map("MIME-Version: 1.0\nContent-Type: text/plain".__add__),
    "json": st.lists(_JSON.map(json.dumps), max_size=3).map("\n".join),
    "docx": trees("p", "pPr", "rPr", "del", "r", "t", "footnote", "vanish", "numId").map(docx),
    "odt": trees("p", "s", "note-body", "annotation", "list", "list-item", "drawing").map(odt),
}


@pytest.mark.parametrize("kind", DOCUMENTS)
@given(data=st.data())
def test_scrambled_documents(kind, data):
    assert_read_or_refused(data.draw(DOCUMENTS[kind]))


@pytest.mark.parametrize(
    "sound",
    [
        docx(paragraph(run(TEXT))),
        zipped({"content.xml": '<?xml version="1.0" encoding="cp932"?><p/>'}, zipfile.ZIP_STORED),
    ],
    ids=["deflated", "stored"],
)
def test_an_archive_damaged_at_each_byte(sound):
    for place in range(len(sound)):
        for byte in (b"\x01", b"\xff"):
            assert_read_or_refused(sound[:place] + byte + sound[place + 1 :])
