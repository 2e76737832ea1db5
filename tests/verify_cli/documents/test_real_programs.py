"""Files that LibreOffice saved and Chromium printed."""

import pytest

from tests.verify_cli.documents import programs
from tests.verify_cli.documents.files import PARAGRAPHS, load, read, refusal, web_page

pytestmark = pytest.mark.slow

ESSAY = [f"Entry {number}. {PARAGRAPHS[number % 2]}" for number in range(70)]
_FEATURES = """
<text:tracked-changes>
 <text:changed-region text:id="gone"><text:deletion>
  <office:change-info><dc:creator>A</dc:creator><dc:date>2026-03-04T10:41:00</dc:date>
  </office:change-info><text:p>sank</text:p></text:deletion></text:changed-region>
 <text:changed-region text:id="new"><text:insertion>
  <office:change-info><dc:creator>A</dc:creator><dc:date>2026-03-04T10:41:00</dc:date>
  </office:change-info></text:insertion></text:changed-region>
</text:tracked-changes>
<text:h text:outline-level="1">Café, гавань, 港口 😀</text:h>
<text:p>She <text:change text:change-id="gone"/><text:change-start text:change-id="new"
 />sailed<text:change-end text:change-id="new"/><office:annotation><text:p>Comment</text:p>
 </office:annotation> to <text:a xlink:href="https://example.org/">the island</text:a
 ><draw:frame text:anchor-type="char" svg:width="3cm" svg:height="1cm"><draw:text-box
 ><text:p>Boxed</text:p></draw:text-box></draw:frame> at<text:note text:note-class="footnote"
 ><text:note-citation>1</text:note-citation><text:note-body><text:p>Footnote</text:p
 ></text:note-body></text:note> dawn,<text:line-break/>alone.</text:p>
<table:table><table:table-column table:number-columns-repeated="2"/><table:table-row>
 <table:table-cell><text:p>salt</text:p></table:table-cell>
 <table:table-cell><text:p>flax</text:p></table:table-cell>
</table:table-row></table:table><text:p>End</text:p>"""
_LISTS = """
<text:list text:style-name="numbered">
 <text:list-item><text:p>a</text:p>
  <text:list><text:list-item><text:p>b</text:p></text:list-item></text:list></text:list-item>
 <text:list-item><text:p>c</text:p></text:list-item></text:list>
<text:p>d</text:p>
<text:list text:style-name="numbered" text:continue-numbering="true">
 <text:list-item><text:p>e</text:p></text:list-item></text:list>
<text:p>f</text:p>
<text:list text:style-name="numbered">
 <text:list-item><text:p>g</text:p></text:list-item></text:list>"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libreoffice")
    bodies = {"essay": programs.writer_paragraphs(ESSAY), "features": _FEATURES, "lists": _LISTS}
    sources = [folder / f"{name}.fodt" for name in bodies]
    for source in sources:
        source.write_text(programs.writer_document(bodies[source.stem]), encoding="utf-8")
    for file_format in ("docx", "odt", "rtf", "pdf", "html", "doc"):
        programs.save_with_libreoffice(sources, file_format, folder / "profile")
    return lambda name: (folder / name).read_bytes()


@pytest.mark.parametrize("file_format", ["docx", "odt", "fodt", "rtf", "html"])
def test_libreoffice_keeps_the_text_exactly(saved, file_format):
    assert read(saved(f"essay.{file_format}")) == "\n\n".join(ESSAY)


@pytest.mark.parametrize("file_format", ["docx", "odt", "fodt", "rtf"])
def test_libreoffice_changes_links_boxes_notes_and_tables(saved, file_format):
    document = load(saved(f"features.{file_format}"))
    paragraphs = [part.strip() for part in document.text.split("\n\n")]
    assert paragraphs[:5] == [
        "Café, гавань, 港口 😀",
        "She sailed to the island at dawn,\nalone.",
        *("salt", "flax", "End"),
    ]
    assert sorted(paragraphs[5:]) == ["Boxed", "Comment", "Footnote"]
    assert "“sank” is a tracked deletion" in document.warnings[0].message


@pytest.mark.parametrize("file_format", ["docx", "odt", "fodt", "rtf", "html"])
def test_libreoffice_lists_keep_their_numbers(saved, file_format):
    assert " ".join(read(saved(f"lists.{file_format}")).split()) == "1. a 1. b 2. c d 3. e f 1. g"


def test_libreoffice_pdf_loses_its_headers_and_page_numbers(saved):
    assert read(saved("essay.pdf")).split() == " ".join(ESSAY).split()


def test_libreoffice_doc_is_named(saved):
    assert "old binary Word document" in refusal(saved("essay.doc"))


@pytest.mark.parametrize("paragraphs", [ESSAY, PARAGRAPHS], ids=["several pages", "one page"])
def test_chromium_print_loses_its_headers_and_page_numbers(paragraphs, tmp_path):
    page = tmp_path / "essay.html"
    page.write_text(web_page(paragraphs), encoding="utf-8")
    text = read(programs.print_with_chromium(page, tmp_path / "essay.pdf"))
    assert text.split() == " ".join(paragraphs).split()
    assert "\n\n" in text
