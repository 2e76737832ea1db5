import pytest

from tests.verify_cli.documents.files import pdf, pdf_body, pdf_lines, read, refusal

_WORDS = ["salt", "flax", "coffee", "rope", "tar", "wool", "tin", "oak"]
BODIES = [[f"and {first} lay beside {second}" for second in _WORDS] for first in _WORDS[:6]]
FURNITURE = {
    "page numbers": lambda n: [(50, f"- {n + 1} -")],
    "Roman numbers": lambda n: [(50, ["i", "ii", "iii", "iv", "v", "vi"][n])],
    "header and footer": lambda n: [(750, "Report"), (50, f"Confidential, sheet {n + 1}")],
    "two rows": lambda n: [(762, "Smith v Jones"), (750, f"Exhibit {n}")],
    "left and right pages": lambda n: [(750, "Author" if n % 2 else "Title")],
    "none on the first page": lambda n: [(750, "Report")] if n else [],
    "a chapter of one page": lambda n: [(750, "Arrival" if n == 3 else "Departure")],
    "tight against the body": lambda n: [(732, f"Report {n}")],
    "nothing": lambda n: [],
}


@pytest.mark.parametrize("case", FURNITURE)
def test_text_reads_on_across_pages(case):
    pages = [pdf_lines(FURNITURE[case](n) + pdf_body(body)) for n, body in enumerate(BODIES)]
    assert read(pdf(pages)).split("\n") == [line for body in BODIES for line in body]


def test_a_refrain_is_no_header():
    verses = [["Heave away", *body[:4], "Heave away", *body[4:]] for body in BODIES]
    text = read(pdf([pdf_lines(pdf_body(verse)) for verse in verses]))
    assert text.count("Heave away") == 12


def test_a_title_paragraphs_and_hyphens_stay():
    lines = [(740, "Title"), (700, "the har-"), (688, "bour"), (676, "master"), (650, "1984")]
    assert read(pdf([pdf_lines(lines)])) == "Title\n\nthe har-\nbour\nmaster\n\n1984"


def test_a_header_that_the_file_marks_as_such():
    header = b"/Artifact BMC " + pdf_lines([(750, "Report")]) + b"EMC "
    assert read(b"junk\n" + pdf([header + pdf_lines(pdf_body(["Body"]))])) == "Body"


_PICTURE = b"612 0 0 792 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G ID \x80 EI "
_LOCK = b"/Encrypt<</Filter/Standard/V 1/R 2/P -4/O<%s>/U<%s>>>" % (b"ab" * 32, b"cd" * 32)
_PAGE = pdf_lines(pdf_body(BODIES[0]))
REFUSED = {
    "scanned": pdf([_PICTURE]),
    "no text layer": pdf([pdf_lines([(50, "1")]) + _PICTURE]),
    "encrypted": pdf([_PAGE], trailer=_LOCK),
    "damaged": pdf([_PAGE])[:200],
    "which letters": pdf([pdf_lines(pdf_body(["\x01\x03\x04\x05\x06\x07" * 5]))]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause_and_print_nothing(cause, capfd):
    assert cause in refusal(REFUSED[cause])
    assert capfd.readouterr() == ("", "")
