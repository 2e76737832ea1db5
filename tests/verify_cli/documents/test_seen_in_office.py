"""Word, OpenDocument and RTF files in which a reader sees other words than the file stores."""

import pytest

from tests.verify_cli.documents.files import (
    TEXT,
    docx,
    labelled,
    load,
    odt,
    paragraph,
    relationships,
    run,
    warned,
)

PLAIN = ("He is not liable", set())
HIDDEN = ("He is liable", {"hidden"})
STRUCK = ("He is ~~not~~ liable", {"struck"})
DELETED = ("He is liable", {"struck"})
DOUBTFUL = ("He is not liable", {"uncertain"})


def styled(properties, text="not "):
    return f'<w:r><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{text}</w:t></w:r>'


def word(middle, before="He is ", after="liable", **parts):
    related = relationships(**{kind: f"{kind}.xml" for kind in parts})
    files = {f"word/{kind}.xml": content for kind, content in parts.items()}
    body = paragraph(run(before), middle, run(after))
    return docx(body, {"word/_rels/document.xml.rels": related, **files})


def field(kind, inner=""):
    return f'<w:r><w:fldChar w:fldCharType="{kind}">{inner}</w:fldChar></w:r>'


WORD_RUNS = {
    "<w:b/>": PLAIN,
    "<w:strike/>": STRUCK,
    "<w:dstrike/>": STRUCK,
    '<w:strike w:val="0"/>': PLAIN,
    "<w:vanish/>": HIDDEN,
    "<w:rPrChange><w:rPr><w:vanish/></w:rPr></w:rPrChange>": PLAIN,
    '<w:color w:val="FEFEFE"/>': HIDDEN,
    '<w:color w:val="000000" w:themeColor="background1"/>': HIDDEN,
    '<w:color w:val="FFFFFF"/><w:shd w:val="clear" w:fill="003366"/>': PLAIN,
    '<w:color w:val="003366"/><w:shd w:val="clear" w:fill="003366"/>': HIDDEN,
    '<w:shd w:val="clear" w:fill="000000"/>': PLAIN,
    '<w:highlight w:val="black"/>': HIDDEN,
    '<w:highlight w:val="yellow"/>': PLAIN,
    '<w:sz w:val="2"/>': HIDDEN,
    '<w:w w:val="1"/>': HIDDEN,
    '<w:spacing w:val="-200"/>': DOUBTFUL,
    "<w14:textFill><w14:noFill/></w14:textFill>": DOUBTFUL,
}


@pytest.mark.parametrize("properties", WORD_RUNS)
def test_word_runs_directly_and_by_inherited_style(properties):
    styles = (
        f'<styles><style styleId="A"><rPr>{properties}</rPr></style>'
        '<style styleId="B"><basedOn val="A"/></style></styles>'
    )
    assert warned(word(styled(properties))) == WORD_RUNS[properties]
    assert warned(word(styled('<w:rStyle w:val="B"/>'), styles=styles)) == WORD_RUNS[properties]


_LIST = '<w:ffData><w:ddList><w:result w:val="1"/><w:listEntry w:val="very "/>'
WORD_MIDDLES = {
    "deleted": ("<w:del><w:r><w:delText>not </w:delText></w:r></w:del>", DELETED),
    "a field's instruction": (field("begin") + run("not ") + field("end"), HIDDEN),
    "a field's result": (field("begin") + field("separate") + run("not ") + field("end"), PLAIN),
    "a drop-down list": (
        field("begin", f'{_LIST}<w:listEntry w:val="not "/></w:ddList></w:ffData>') + field("end"),
        PLAIN,
    ),
    "a content control": (f"<w:sdt><w:sdtContent>{run('not ')}</w:sdtContent></w:sdt>", PLAIN),
    "a choice that no program takes": (
        f'<mc:Choice Requires="x">{run("not ")}</mc:Choice><mc:Fallback/>',
        DOUBTFUL,
    ),
    "a guide over the line": (f"<w:rt>{run('not')}</w:rt>", ("He is liable", {"covered"})),
    "a floating shape": ("<wp:anchor><wp:wrapNone/></wp:anchor>", ("He is liable", {"covered"})),
    "an old floating shape": (
        '<w:pict><v:rect style="position:absolute"/></w:pict>',
        ("He is liable", {"covered"}),
    ),
    "a picture of a word": ("<wp:inline><a:blip/></wp:inline>", ("He is liable", {"covered"})),
}


@pytest.mark.parametrize("case", WORD_MIDDLES)
def test_word_elements(case):
    middle, result = WORD_MIDDLES[case]
    assert warned(word(middle)) == result


def test_a_warning_points_at_the_place_and_says_what_is_seen():
    document = load(word(styled("<w:vanish/>", "n") + styled("<w:vanish/><w:b/>", "ot ")))
    [warning] = document.warnings
    assert warning.changes_reading
    assert document.text[slice(*warning.span)] == "He is liable"
    assert "“not” is hidden" in warning.message


def test_word_paragraph_and_table_styles():
    styles = (
        '<styles><style type="paragraph" styleId="P"><rPr><vanish/></rPr></style>'
        '<style type="table" styleId="T"><rPr><strike/></rPr></style></styles>'
    )
    hidden = paragraph(
        '<w:pPr><w:pStyle w:val="P"/></w:pPr>', run("a"), styled('<w:vanish w:val="0"/>', "b")
    )
    table = '<w:tbl><w:tblPr><w:tblStyle w:val="T"/></w:tblPr><w:tr><w:tc>{}</w:tc></w:tr></w:tbl>'
    shaded = '<w:tbl><w:tc><w:tcPr><w:shd w:fill="003366"/></w:tcPr>{}</w:tc></w:tbl>'
    white = paragraph(styled('<w:color w:val="FFFFFF"/>', "d"))
    body = hidden + table.format(paragraph(run("c"))) + shaded.format(white) + paragraph(run("e"))
    parts = {"word/_rels/document.xml.rels": relationships(styles="s.xml"), "word/s.xml": styles}
    assert warned(docx(body, parts)) == ("b\n\n~~c~~\n\nd\n\ne", {"hidden", "struck"})


_RAISED = '<w:vertAlign w:val="superscript"/>'
RETYPED = {
    "10⁵ mg": ("10", styled(_RAISED, "5"), " mg"),
    "10⁻⁵ mg": ("10", styled('<w:position w:val="8"/>', "-5"), " mg"),
    "10₅ mg": ("10", styled('<w:vertAlign w:val="subscript"/>', "5"), " mg"),
    "2^x mg": ("2", styled(_RAISED, "x"), " mg"),
    "≥5 mg": ("", '<w:r><w:sym w:font="Symbol" w:char="F0B3"/></w:r>', "5 mg"),
    "5 μg": ("5 ", styled('<w:rFonts w:ascii="Symbol"/>', "m"), "g"),
    "5 \uf06dg": ("5 ", styled('<w:rFonts w:ascii="Wingdings"/>', "m"), "g"),
    "10^{5} mg": (
        "",
        "<m:oMath><m:e><m:t>10</m:t></m:e><m:sup><m:t>5</m:t></m:sup></m:oMath>",
        " mg",
    ),
}


@pytest.mark.parametrize("seen", RETYPED)
def test_raised_digits_symbols_and_formulas_read_as_they_are_seen(seen):
    before, middle, after = RETYPED[seen]
    document = load(word(middle, before, after))
    assert (document.text, document.warnings) == (seen, ())
    assert {hint.kind for hint in document.hints} == {"retyped"}


def test_ordinals_and_note_marks_are_layout_unless_they_touch_a_number():
    mark = "<w:r><w:footnoteReference/></w:r>"
    assert warned(word(styled(_RAISED, "st"), "1", " May")) == ("1st May", set())
    assert warned(word(styled(_RAISED, "12"), "Done.", " Next")) == ("Done. Next", set())
    assert warned(word(mark, "Done.", " Next")) == ("Done. Next", set())
    assert warned(word(mark, "10", " mg")) == ("10 mg", {"uncertain"})
    assert warned(word(mark, "$", "10")) == ("$10", {"uncertain"})


def test_words_in_a_list_label_are_read():
    numbering = (
        '<numbering><abstractNum abstractNumId="0"><lvl ilvl="0"><lvlText val="Never"/></lvl>'
        '</abstractNum><num numId="5"><abstractNumId val="0"/></num></numbering>'
    )
    item = paragraph('<w:pPr><w:numPr><w:numId w:val="5"/></w:numPr></w:pPr>', run("pay"))
    parts = {"word/_rels/document.xml.rels": relationships(numbering="n"), "word/n": numbering}
    assert load(docx(item, parts)).text == "Never pay"
    style = '<list-style name="L"><list-level-style-bullet num-prefix="Never"/></list-style>'
    assert (
        load(odt(f'{style}<list style-name="L"><list-item><p>pay</p></list-item></list>')).text
        == "Never pay"
    )


def test_drop_capitals():
    initial = paragraph('<w:pPr><w:framePr w:dropCap="drop"/></w:pPr>', run("T"))
    assert warned(docx(initial + paragraph(run("he end")))) == ("The end", set())
    assert warned(r"{\rtf1 \pard\dropcapli3 T\par\pard he end}") == ("The end", set())


def test_word_comments_long_headers_and_embedded_files_are_read():
    long = "The tenant waives every claim against the landlord"
    document = load(
        word(
            '<o:OLEObject r:id="package"/><o:OLEObject r:id="oleObject"/>',
            comments=f"<w:comment>{paragraph(run('Really?'))}</w:comment>",
            header=f"<w:hdr>{paragraph(run(long))}</w:hdr>",
            footer=f"<w:ftr>{paragraph(run('Page 1'))}</w:ftr>",
            package=docx(paragraph(run(TEXT))),
            oleObject=b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        )
    )
    assert labelled(document) == [
        ("embedded file package.xml", TEXT),
        ("comment", "Really?"),
        ("header or footer", long),
    ]
    [warning] = document.warnings
    assert (warning.kind, warning.changes_reading) == ("unread", False)
    assert "oleObject.xml" in warning.message


def writer(properties, middle='<span style-name="B">not </span>'):
    styles = (
        f'<style name="A" family="text"><text-properties {properties}/></style>'
        '<style name="B" family="text" parent-style-name="A"/>'
    )
    return odt(f"<p>He is {middle}liable</p>", {"styles.xml": f"<styles>{styles}</styles>"})


WRITER_RUNS = {
    'text-line-through-style="solid"': STRUCK,
    'text-line-through-style="none"': PLAIN,
    'display="none"': HIDDEN,
    'color="#ffffff"': HIDDEN,
    'color="#ffffff" background-color="#003366"': PLAIN,
    'color="#000000" opacity="0%"': HIDDEN,
    'use-window-font-color="true" opacity="0%"': PLAIN,
    'font-size="10%"': HIDDEN,
    'text-position="0% 1%"': HIDDEN,
    'font-family="Symbol"': ("He is νοτ liable", set()),
}


@pytest.mark.parametrize("properties", WRITER_RUNS)
def test_opendocument_styles(properties):
    assert warned(writer(properties)) == WRITER_RUNS[properties]


def test_opendocument_conditions_shapes_and_note_labels():
    assert warned(writer("", "<hidden-text>not </hidden-text>")) == DOUBTFUL
    assert warned(writer("", '<rect anchor-type="char"/>')) == ("He is liable", {"covered"})
    assert warned(writer("", '<note><note-citation label="not "/></note>')) == PLAIN
    assert warned(odt('<p>a</p><section display="none"><p>b</p></section>')) == ("a", {"hidden"})


def test_opendocument_forms_and_embedded_objects():
    body = '<form><textarea current-value="Filled in"/></form>'
    body += '<p>a <object href="./1"/> <object href="./2"/></p>'
    formula = "<math><msup><mn>10</mn><mn>5</mn></msup><annotation>105</annotation></math>"
    document = load(odt(body, {"1/content.xml": formula, "2/content.xml": "<p>Inner</p>"}))
    assert document.text == "a 10^{5}\n\nFilled in\n\nInner"
    assert [label for label, _ in labelled(document)] == ["form field", "embedded document"]


_TABLES = r"{\fonttbl{\f0 Times;}{\f1\fcharset2 Symbol;}}"
_TABLES += r"{\colortbl;\red255\green255\blue255;\red0\green0\blue90;}"
RTF_GROUPS = {
    r"\strike not ": STRUCK,
    r"\striked1 not ": STRUCK,
    r"\deleted not ": DELETED,
    r"\v not ": HIDDEN,
    r"\cf1 not ": HIDDEN,
    r"\cf1\highlight2 not ": PLAIN,
    r"\fs2 not ": HIDDEN,
    r"\f1\'b3": ("He is ≥liable", set()),
    r"\super 5": ("He is ⁵liable", set()),
    r"\shp{\*\shpinst\shptop0\shpbottom300\shpwr3}": ("He is liable", {"covered"}),
    r"\object{\*\objdata 01}": ("He is liable", {"unread"}),
    r"\listtext o\tab": ("He is liable", set()),
}


@pytest.mark.parametrize("group", RTF_GROUPS)
def test_rtf(group):
    assert warned(rf"{{\rtf1{_TABLES}He is {{{group}}}liable}}") == RTF_GROUPS[group]


PICTURES = {
    "docx": lambda side: docx(
        paragraph(run("Cover"))
        + paragraph(f'<wp:extent cx="{side * 12700}" cy="{side * 12700}"/><a:blip/>')
    ),
    "odt": lambda side: odt(
        f'<p>Cover</p><p><frame width="{side}pt" height="{side}pt"><image href="a"/></frame></p>'
    ),
    "rtf": lambda side: rf"{{\rtf1 Cover\par{{\pict\picwgoal{side * 20}\pichgoal{side * 20} 00}}}}",
    "html": lambda side: f'<p>Cover</p><p><img src=a style="width:{side}pt;height:{side}pt"></p>',
}


@pytest.mark.parametrize("file_format", PICTURES)
def test_a_picture_that_could_be_a_page_is_named_and_a_figure_is_not(file_format):
    assert warned(PICTURES[file_format](450)) == ("Cover", {"unread"})
    assert warned(PICTURES[file_format](200)) == ("Cover", set())
