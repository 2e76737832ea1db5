"""PDFs that show other words than their text layer holds, or hold more than their text layer."""

import textwrap
import zlib

import pypdfium2
import pytest

from tests.verify_cli.documents.files import (
    docx,
    labelled,
    load,
    paragraph,
    pdf,
    pdf_body,
    pdf_lines,
    pdf_stream,
    pdf_text,
    png,
    refusal,
    relationships,
    run,
    warned,
)
from tests.verify_cli.documents.test_seen_in_office import DOUBTFUL, HIDDEN, PLAIN, STRUCK

pytestmark = pytest.mark.slow

_AROUND = pdf_text(72, 500, "He is"), pdf_text(114.2, 500, "liable")
_NOT = pdf_text(97.6, 500, "not")
_PLACE = b"/Rect[97 497 112.5 509]"


def sentence(before=b"", after=b"", middle=_NOT):
    return _AROUND[0] + b"q " + before + b" " + middle + b" Q " + _AROUND[1] + after


def annotated(entries, *more, **options):
    return pdf([sentence()], page=b"/Annots[6 0 R]", more=[b"<<%s>>" % entries, *more], **options)


def appearance(commands):
    return pdf_stream(commands, b"/Subtype/Form/BBox[0 0 15.5 12]/Resources<</Font<</F 3 0 R>>>>")


_DOT = b"q 16 0 0 12 97 497 cm BI /W 1 /H 1 /BPC 8 /CS /G ID \xff EI Q"
_LAYERS = b"/OCProperties<</OCGs[6 0 R]/D<</OFF[6 0 R]>>>>"
_STROKES = b" ".join(b"%d 500 1.5 6 re f" % x for x in range(98, 112, 3))
SEEN = {
    "plain": (pdf([sentence()]), PLAIN),
    "underlined and highlighted": (
        pdf([b"1 1 0 rg 96 497 17 12 re f 0 g 97 498 15 .5 re f" + b" " + sentence()]),
        PLAIN,
    ),
    "white on dark": (pdf([b"0 0 612 792 re f 1 g " + sentence()]), PLAIN),
    "white": (pdf([sentence(b"1 g")]), HIDDEN),
    "black on black": (pdf([sentence(b"97 497 15.5 12 re f")]), HIDDEN),
    "invisible": (pdf([sentence(b"3 Tr")]), HIDDEN),
    "clear": (pdf([sentence(b"/G gs")], resources=b"/ExtGState<</G<</ca 0>>>>"), HIDDEN),
    "clipped": (pdf([sentence(b"0 0 9 9 re W n")]), HIDDEN),
    "tiny": (pdf([sentence(middle=pdf_text(97.6, 500, "not", 1))]), HIDDEN),
    "squeezed": (pdf([sentence(b"1 Tz")]), HIDDEN),
    "off the page": (pdf([sentence(middle=pdf_text(-90, 500, "not"))]), HIDDEN),
    "in a layer that is off": (
        pdf(
            [sentence(middle=b"/OC/L BDC %s EMC" % _NOT)],
            catalog=_LAYERS,
            resources=b"/Properties<</L 6 0 R>>",
            more=[b"<</Type/OCG/Name(a)>>"],
        ),
        HIDDEN,
    ),
    "under a box": (pdf([sentence(after=b"1 g 97 497 15.5 12 re f")]), HIDDEN),
    "under a picture": (pdf([sentence(after=_DOT)]), HIDDEN),
    "under a shape": (annotated(b"/Subtype/Square/IC[1 1 1]/C[1 1 1]" + _PLACE), HIDDEN),
    "a line through": (pdf([sentence(after=b"97 502.6 15 .5 re f")]), STRUCK),
    "a strike-out": (
        annotated(
            b"/Subtype/StrikeOut/C[1 0 0]/QuadPoints[97 508 112 508 97 498 112 498]" + _PLACE
        ),
        STRUCK,
    ),
    "a highlight": (
        annotated(
            b"/Subtype/Highlight/C[1 1 0]/QuadPoints[97 509 112 509 97 497 112 497]" + _PLACE
        ),
        PLAIN,
    ),
    "crossed out": (
        pdf([sentence(after=b"97 499 m 112 506 l 97 506 m 112 499 l S")]),
        (PLAIN[0], {"covered"}),
    ),
    "a redaction": (annotated(b"/Subtype/Redact" + _PLACE), (PLAIN[0], {"covered"})),
    "printed over": (
        pdf([sentence(after=b"1 g 97 497 15.5 12 re f 0 g " + pdf_text(97.6, 500, "but"))]),
        ("He is but liable", {"covered"}),
    ),
    "typed over": (
        annotated(
            b"/Subtype/FreeText/AP<</N 7 0 R>>" + _PLACE,
            appearance(b"1 g 0 0 16 12 re f 0 g " + pdf_text(0.6, 3, "but")),
        ),
        ("He is but liable", {"covered"}),
    ),
    "drawn twice for bold": (pdf([sentence(after=pdf_text(97.9, 500, "not"))]), PLAIN),
    "drawn in outlines": (pdf([sentence(middle=_STROKES)]), ("He is liable", {"covered"})),
    "replaced for copying": (
        pdf([sentence(middle=b"/Span<</ActualText(not)>>BDC %s EMC" % pdf_text(97.6, 500, "but"))]),
        DOUBTFUL,
    ),
    "on a turned page": (pdf([sentence(b"1 g")], page=b"/Rotate 90"), HIDDEN),
}


@pytest.mark.parametrize("case", SEEN)
def test_what_a_reader_sees(case):
    data, result = SEEN[case]
    text, kinds = warned(data)
    assert (" ".join(text.split()), kinds) == result


def test_words_are_read_where_they_stand_and_not_when_they_were_drawn():
    lines = [(500, "He is        liable, he is"), (476, "third"), (464, "fourth")]
    late = pdf_text(97, 500, "not") + pdf_text(170, 500, "never") + pdf_lines([(488, "second")])
    text = load(pdf([pdf_lines(lines) + late])).text
    assert " ".join(text.split()) == "He is not liable, he is never second third fourth"


def test_raised_digits_loose_accents_and_drop_capitals():
    power = pdf_text(72, 500, "10") + pdf_text(83.2, 504, "5", 7) + pdf_text(90, 500, "mg")
    umlaut = pdf_text(72, 488, "Uber") + pdf_text(74, 490.5, "¨")
    initial = (
        pdf_text(72, 440, "T", 30) + pdf_text(92, 452, "he end") + pdf_text(92, 440, "is near")
    )
    assert load(pdf([power + umlaut + initial])).text.split() == [
        *("10⁵", "mg", "Über", "The", "end", "is", "near")
    ]


def test_fields_comments_and_attached_files_are_read():
    field = b"<</Subtype/Widget/FT/Tx/T(a)/V(Filled in)/Rect[72 300 300 320]>>"
    comment = b"<</Subtype/Text/Contents(Really?)/Rect[20 20 40 40]>>"
    files = [b"<</F(%s)/EF<</F %d 0 R>>>>" % pair for pair in ((b"a.txt", 9), (b"b.png", 10))]
    data = pdf(
        [sentence()],
        page=b"/Annots[6 0 R 7 0 R 8 0 R]",
        catalog=b"/AcroForm<</Fields[6 0 R]>>/Names<</EmbeddedFiles<</Names[(a)%s]>>>>" % files[0],
        more=[
            *(field, comment, b"<</Subtype/FileAttachment/Rect[0 0 9 9]/FS%s>>" % files[1]),
            *(pdf_stream(b"Attached"), pdf_stream(png(1, 1))),
        ],
    )
    document = load(data)
    assert all(document.text.count(text) == 1 for text in ("Filled in", "Really?"))
    assert labelled(document)[-1] == ("attachment a.txt", "Attached")
    [warning] = document.warnings
    assert "attachment b.png" in warning.message


BODY = [
    f"and the {cargo} lay in the hold" for cargo in ("salt", "flax", "tar", "tin", "oak", "rope")
]


def pleading(lines, step=1):
    rows = [(720 - 24 * place, place + 1) for place in range(28)]
    numbers = (pdf_text(40, y, str(number)) for y, number in rows if number % step == 0)
    return b"".join(numbers) + pdf_lines(
        (y, line) for (y, _), line in zip(rows, lines, strict=False)
    )


@pytest.mark.parametrize("step", [1, 5])
def test_line_numbers_are_left_out(step):
    text, kinds = warned(pdf([pleading(BODY, step), pleading(BODY[::-1], step)]))
    assert (text.split(), kinds) == (" ".join(BODY + BODY[::-1]).split(), set())


def test_the_numbers_in_a_table_stay():
    rows = (
        pdf_text(x, 600 - 14 * n, cell)
        for n in range(1, 6)
        for x, cell in ((72, str(n)), (99, "a"), (200, "b"))
    )
    assert load(pdf([b"".join(rows)])).text.split()[::3] == ["1", "2", "3", "4", "5"]


_ADDED = "The tenant waives every claim."
HEADERS = {
    "tagged": [b"", b"/Artifact BMC %s EMC " % pdf_lines([(750, _ADDED)])],
    "at the edge": [b"", pdf_lines([(775, _ADDED)])],
    "on each page": [pdf_lines([(750, _ADDED)])] * 2,
    "a tagged word": [b"", b"/Artifact BMC %s EMC " % pdf_lines([(732, "not")])],
    "changing sums": [pdf_lines([(750, f"Pay {amount}")]) for amount in (1500, 9900)],
}


@pytest.mark.parametrize("case", HEADERS)
def test_text_is_not_dropped_as_a_header_in_silence(case):
    bodies = (pdf_lines(pdf_body(lines)) for lines in (BODY[:3], BODY[3:]))
    document = load(
        pdf([header + body for header, body in zip(HEADERS[case], bodies, strict=True)])
    )
    is_in_place = f"hold {_ADDED} and" in " ".join(document.text.split())
    assert is_in_place != any(warning.changes_reading for warning in document.warnings)


SCANNED = (
    "The harbour master records that the ship left on a grey morning with her hold full of salt. "
    "Nobody saw her again until the first fine week of spring, when a fisherman found her drifting."
)


@pytest.fixture(scope="module")
def picture():
    page = pypdfium2.PdfDocument(pdf([pdf_lines(pdf_body(textwrap.wrap(SCANNED, 70)))]))[0]
    bitmap = page.render(3, crop=(0, 642, 0, 0), grayscale=True)
    return bitmap.width, bitmap.height, bitmap.to_numpy().tobytes()


def scan(picture, commands=b"", before=()):
    width, height, grey = picture
    entries = b"/Subtype/Image/Width %d/Height %d/BitsPerComponent 8/ColorSpace/DeviceGray" % (
        width,
        height,
    )
    return pdf(
        [*before, commands + b"q 612 0 0 150 0 400 cm /I Do Q"],
        resources=b"/XObject<</I %d 0 R>>" % (6 + 2 * len(before)),
        more=[pdf_stream(zlib.compress(grey), entries + b"/Filter/FlateDecode")],
    )


def test_a_scanned_page_is_named_or_recognised(picture):
    data = scan(picture, pdf_lines(pdf_body(BODY)), before=[sentence()])
    [warning] = load(data).warnings
    assert (warning.kind, warning.changes_reading) == ("unread", False)
    assert "page 2" in warning.message
    document = load(data, ocr=True)
    assert SCANNED in " ".join(document.text.split())
    assert document.used_ocr


def test_a_text_layer_under_a_picture_is_doubted_and_ocr_reads_the_picture(picture):
    data = scan(picture, pdf_text(72, 480, "The ship never left the harbour"))
    assert warned(data) == ("The ship never left the harbour", {"uncertain"})
    text, kinds = warned(data, ocr=True)
    assert (text.split(), kinds) == (SCANNED.split(), {"ocr"})


def test_ocr_of_a_picture_by_itself_and_in_a_document(picture):
    drawing = '<wp:extent cx="5000000" cy="1200000"/><a:blip r:embed="image"/>'
    parts = {
        "word/_rels/document.xml.rels": relationships(image="a.png"),
        "word/a.png": png(*picture),
    }
    for data in (png(*picture), docx(paragraph(run(" "), drawing), parts)):
        text, kinds = warned(data, ocr=True)
        assert (text.split(), kinds) == (SCANNED.split(), {"ocr"})
    assert "--ocr" in refusal(png(*picture))
    assert "could not open" in refusal(png(*picture)[:60], ocr=True)


def test_ocr_without_tesseract(picture, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "install Tesseract" in refusal(scan(picture, before=[sentence()]), ocr=True)
    assert warned(pdf([sentence()]), ocr=True) == PLAIN
