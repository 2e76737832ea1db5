"""The report, as Chromium shows and prints it."""

import html
import json
import re

import pypdfium2
import pytest

from tests.support import Babbler, human_prose
from tests.verify_cli.documents.programs import chromium
from verify_cli._report import render_report

MARKUP = "<script>document.title='owned'</script><img src=x onerror=alert(1)></div>&amp;"
PROBE = """<script>
const style = kind => getComputedStyle(document.querySelector('.text .' + kind));
const look = kind => [style(kind).textDecorationLine, style(kind).textDecorationStyle].join();
document.body.textContent = JSON.stringify({
  text: document.querySelector('.text').textContent,
  looks: ['attested', 'marked', 'other'].map(look),
  marked: [...document.querySelectorAll('.text .marked')].map(span => span.textContent),
  foreign: document.querySelectorAll('script, img, link, [src], [href]').length - 1,
  overflow: document.documentElement.scrollWidth > innerWidth,
  stems: document.querySelectorAll('svg .stem').length,
  words: document.body.innerText,
});
</script>"""


@pytest.fixture
def document_and_page(world):
    marker = world.marker(provider=MARKUP)
    marked = Babbler(marker).write(300)
    for _ in range(5):
        world.clock.advance(60)
        assert marker.has_key
    world.end_hold()
    cut = marked.index(". ", 800) + 2
    document = f"{MARKUP} {'x' * 300} {human_prose(900)}\n\n{marked[:cut]}never {marked[cut:]}"
    return document, render_report("<b>essay</b>.txt", document, world.verify(document), None, ())


@pytest.mark.slow
def test_markup_stays_text_and_passages_differ_by_more_than_colour(document_and_page, tmp_path):
    document, page = document_and_page
    # The page forbids scripts. With that lifted, the probe runs, and so would any that got in.
    (tmp_path / "page.html").write_text(
        page.replace("Content-Security-Policy", "x") + PROBE, "utf-8"
    )
    dom = chromium(tmp_path / "profile", "--dump-dom", (tmp_path / "page.html").as_uri())
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["text"] == document
    assert len(set(seen["looks"])) == 3
    assert any(run.strip().startswith("never ") for run in seen["marked"])
    assert (seen["foreign"], seen["overflow"], seen["stems"]) == (0, False, 6)
    assert f"that “{MARKUP}” used on 4 March 2026, 10:41:00 to 10:42:00 UTC" in seen["words"]
    assert "<b>essay</b>.txt" in seen["words"]
    assert re.search("at most 1 in 10<sup>[0-9]+</sup>", page)


@pytest.mark.slow
def test_it_prints(document_and_page, tmp_path):
    (tmp_path / "page.html").write_text(document_and_page[1], "utf-8")
    chromium(
        tmp_path / "profile",
        f"--print-to-pdf={tmp_path / 'page.pdf'}",
        (tmp_path / "page.html").as_uri(),
    )
    pages = [
        page.get_textpage().get_text_range()
        for page in pypdfium2.PdfDocument(tmp_path / "page.pdf")
    ]
    *report, statement = pages
    assert len(report) <= 4
    assert re.search(r"(?s)\A\W*Statement.*Signature", statement)
    assert re.search("10:41:00 to 10:42:00 .* by 4 March 2026, 10:52", " ".join(pages[0].split()))
    assert "10:40:58 to 10:52:00" in " ".join("".join(report).split())
    for heading in ("Evidence over the period", "What is and is not proved", "How to re-check"):
        assert heading in "".join(pages)


@pytest.mark.parametrize("text", ["Brief \u202e12\x00.", human_prose(1000)])
def test_a_report_without_findings_shows_hidden_characters(world, text):
    page = render_report("a.txt", text, world.verify(text), "b.json", ())
    assert "\u202e" not in page
    assert ("⟨U+202E⟩" in page, "No mark found" in page) == ("\u202e" in text, "\u202e" not in text)
