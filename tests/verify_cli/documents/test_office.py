import zipfile

import pytest

from tests.verify_cli.documents.files import (
    PARAGRAPHS,
    TEXT,
    docx,
    odt,
    paragraph,
    read,
    refusal,
    relationships,
    run,
    web_page,
    zipped,
)

_BOX = f"<w:txbxContent>{paragraph(run('Boxed.'))}</w:txbxContent>"
WORD_BODIES = {
    "split runs": (
        paragraph(run("Har"), run("bour")) + paragraph() + paragraph(run("B")),
        "Harbour\n\nB",
    ),
    "tracked changes": (
        paragraph(
            run("She "),
            "<w:del><w:r><w:delText>sank</w:delText><w:br/></w:r></w:del>",
            f"<w:moveFrom>{run('late ')}</w:moveFrom><w:ins>{run('sailed')}</w:ins>",
            f"<w:moveTo>{run(' late')}</w:moveTo>",
        ),
        "She sailed late",
    ),
    "deleted paragraph end": (
        paragraph("<w:pPr><w:rPr><w:del/></w:rPr></w:pPr>", run("Har")) + paragraph(run("bour")),
        "Harbour",
    ),
    "field": (
        paragraph("<w:r><w:instrText>HYPERLINK x</w:instrText></w:r>", run("link")),
        "link",
    ),
    "hidden run": (
        paragraph("<w:r><w:rPr><w:vanish/></w:rPr><w:t>no</w:t></w:r>", run("yes")),
        "yes",
    ),
    "characters": (
        paragraph(
            "<w:pPr><w:tabs><w:tab/></w:tabs></w:pPr>",
            "<w:r><w:t>a</w:t><w:tab/><w:t>b</w:t><w:br/><w:t>c</w:t><w:noBreakHyphen/></w:r>",
        ),
        "a\tb\nc\u2011",
    ),
    "text box": (
        paragraph(
            run("One "),
            f"<mc:Choice>{_BOX}</mc:Choice><mc:Fallback>{_BOX}</mc:Fallback>",
            run("sentence."),
        ),
        "One sentence.\n\nBoxed.",
    ),
}


@pytest.mark.parametrize("case", WORD_BODIES)
def test_docx(case):
    body, text = WORD_BODIES[case]
    assert read(docx(body), "misnamed.pdf") == text


def test_docx_whose_main_part_has_another_name():
    parts = {
        "_rels/.rels": relationships(officeDocument="/word/document2.xml"),
        "word/document2.xml": paragraph(run("Found")),
    }
    assert read(zipped(parts)) == "Found"


def test_docx_numbered_by_its_style():
    parts = {
        "word/_rels/document.xml.rels": relationships(numbering="n.xml", styles="s.xml"),
        "word/s.xml": '<style styleId="List"><pPr><numPr><numId val="5"/></numPr></pPr></style>',
        "word/n.xml": '<numbering><abstractNum abstractNumId="0"><lvl ilvl="0">'
        '<numFmt val="decimal"/><lvlText val="%1)"/></lvl></abstractNum>'
        '<num numId="5"><abstractNumId val="0"/></num></numbering>',
    }
    item = paragraph('<w:pPr><w:pStyle w:val="List"/></w:pPr>', run("item"))
    assert read(docx(item * 2, parts)) == "1) item\n\n2) item"


def test_docx_that_wraps_a_web_page():
    parts = {
        "word/_rels/document.xml.rels": relationships(aFChunk="page.html"),
        "word/page.html": web_page(PARAGRAPHS),
    }
    assert read(docx('<w:altChunk r:id="aFChunk"/>', parts)) == TEXT


def test_odt_white_space():
    body = '<text:p>a\n  b<text:s text:c="3"/>c<text:tab/>d<text:line-break/>e</text:p>'
    assert read(odt(body)) == "a b   c\td\ne"


RTF_BODIES = {
    r"caf\'e9 \ldblquote x\rdblquote\par next\line line": "café “x”\n\nnext\nline",
    r"\ansicpg1251 \'e4\'e0": "да",
    r"{\fonttbl{\f1\fcharset128 Mincho;}}{\f1 \'83\'5c\'83\\}\'e9": "ソソé",
    r"\u-10179?\u-8704? \uc2\u233\'65\'65!{\uc0\u233 x}": "😀 é!éx",
    r"a{\deleted b}{\v c}\deleted d\plain e": "ae",
    r"{\header h}{\*\unknown u}{\field{\*\fldinst LINK}{\fldrslt shown}}": "shown",
    r"a{\pict\bin3 }{}}b \{\\\}": "ab {\\}",
    "wrap\r\nped\\\nCocoa": "wrapped\n\nCocoa",
}


@pytest.mark.parametrize("body", RTF_BODIES)
def test_rtf(body):
    assert read(rf"{{\rtf1\ansi {body}}}", "misnamed.doc") == RTF_BODIES[body]


_SOUND = docx(paragraph(run(TEXT)))
_LOCKED = {"META-INF/manifest.xml": "<m:manifest><m:encryption-data/></m:manifest>"}
REFUSED = {
    "cut short": (_SOUND[:-40], "damaged"),
    "corrupt": (_SOUND[:400] + bytes(20) + _SOUND[420:], "damaged"),
    "bad XML": (docx("<w:p>"), "damaged"),
    "no beginning": (bytes(512) + _SOUND[512:], "damaged"),
    "no text": (docx(paragraph()), "empty"),
    "bzip2": (zipped({"content.xml": "<a/>"}, zipfile.ZIP_BZIP2), "compression"),
    "ODT password": (odt("", _LOCKED), "encrypted"),
    "whole ODT encrypted": (zipped({"encrypted-package": "x", **_LOCKED}), "encrypted"),
    "spreadsheet": (odt("<office:spreadsheet/>"), "spreadsheet"),
    "workbook": (
        zipped({"_rels/.rels": relationships(officeDocument="xl/a"), "xl/a": ""}),
        "Excel",
    ),
    "RTF cut short": (rb"{\rtf1 some {\b text", "damaged"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals_name_the_cause(case):
    data, cause = REFUSED[case]
    assert cause in refusal(data, "essay.docx")
