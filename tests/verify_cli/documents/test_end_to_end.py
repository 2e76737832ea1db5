"""A marked and sealed text keeps its window and its seal, however it was saved."""

import html
import json
import os
import re
import textwrap
import unicodedata
from email.message import EmailMessage

import pytest

from tests.support import START, Babbler, World, command, human_prose
from tests.verify_cli.documents import files, programs
from tests.verify_cli.documents.files import read

pytestmark = pytest.mark.slow

_ACCENTED = " The café and the naïve fiancé left a résumé for the first fine office."


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def text(world):
    """Markdown, as a chat model writes it: paragraphs, bold words and a numbered list."""
    babbler = Babbler(world.marker())
    generation = babbler.marker.begin()
    vocabulary = babbler.marker.deployment.vocabulary
    leads = ["Report:", "\n\n**Summary** of", "\n\n1. First", "\n2. Second", "\n\nLast"]
    for lead in leads:
        for token in vocabulary.encode(lead)[0]:
            generation.commit(token)
        for _ in range(150):
            babbler.step(generation)
        for token in vocabulary.encode(_ACCENTED)[0]:
            generation.commit(token)
    babbler.marker.finish(generation)
    babbler.marker.flush()
    world.end_hold()
    return vocabulary.decode(generation.tokens)


def assert_dated_and_sealed(world, data, name="-"):
    verdict = world.verify(read(data, name)).to_json()
    [finding] = verdict["findings"]
    assert finding["window_start"] == f"{START:%Y-%m-%dT%H:%M:%SZ}"
    assert verdict["verdict"] == "attested"
    marked, sealed = (
        sum(end - start for start, end in finding[key]) for key in ("spans", "attested_spans")
    )
    assert sealed > 0.98 * marked


def wrapped(text, indent=""):
    fill = textwrap.TextWrapper(60, initial_indent=indent, subsequent_indent=indent).fill
    return "\n".join(map(fill, text.split("\n")))


def rendered(text):
    markup = re.sub(r"\*\*(.*?)\*\*", r"<b>\1</b>", html.escape(text))
    markup = re.sub(r"(?m)^\d\. (.*)", r"<li>\1</li>", markup)
    markup = re.sub(r"(?s)<li>.*</li>", r"<ol>\g<0></ol>", markup)
    return '<!doctype html><meta charset="utf-8"><p>' + markup.replace("\n\n", "<p>")


def mailed(body, **options):
    message = EmailMessage()
    message.set_content(body, **options)
    return bytes(message)


def streamed(text):
    deltas = ({"choices": [{"delta": {"content": piece}}]} for piece in re.split("( )", text))
    return "".join(f"data: {json.dumps(delta)}\n\n" for delta in deltas)


SAVINGS = {
    "as written": str,
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "Mac Roman and CR": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "NFD": lambda text: unicodedata.normalize("NFD", text),
    "non-breaking spaces": lambda text: text.replace("e ", "e\xa0"),
    "zero-width characters": lambda text: text.replace("t", "t\u200b"),
    "ligatures": lambda text: text.replace("fi", "ﬁ").replace("fl", "ﬂ"),
    "hard wraps": wrapped,
    "hyphenation": lambda text: re.sub(r"\b([a-z]{4})(?=[a-z]{4})", "\\1-\n", text),
    "quoted reply": lambda text: mailed(wrapped(text, "> > "), cte="quoted-printable"),
    "rendered Markdown": rendered,
    "HTML e-mail": lambda text: mailed(rendered(text), subtype="html", cte="base64"),
    "PDF with headers": lambda text: files.printed(text.split("\n"), lines_a_page=9),
    "TGI response": lambda text: json.dumps([{"generated_text": text}]),
    "chat stream": streamed,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_saved_again(world, text, saving):
    assert_dated_and_sealed(world, SAVINGS[saving](text))


@pytest.mark.parametrize(
    "file_format", ["docx:MS Word 2007 XML", "odt:writer8", "rtf:Rich Text Format", "pdf"]
)
def test_rendered_and_then_saved_by_libreoffice(world, text, file_format, tmp_path):
    page = tmp_path / "essay.html"
    page.write_text(rendered(text), encoding="utf-8")
    programs.save_with_libreoffice([page], file_format, world.home / "libreoffice")
    assert_dated_and_sealed(world, page.with_suffix(f".{file_format.split(':')[0]}").read_bytes())


def test_rendered_and_then_printed_by_chromium(world, text, tmp_path):
    page = tmp_path / "essay.html"
    page.write_text(rendered(text) + "<style>body { font-size: 20pt }</style>", encoding="utf-8")
    assert_dated_and_sealed(world, programs.print_with_chromium(page, tmp_path / "essay.pdf"))


def test_the_command_goes_on_after_a_bad_file(world, text, tmp_path):
    scan, essay = tmp_path / "scan.pdf", tmp_path / "essay.pdf"
    scan.write_bytes(files.pdf([b""]))
    essay.write_bytes(files.printed(text.split("\n"), lines_a_page=9))
    environment = os.environ | {"TIMEMARK_HOME": str(world.home)}
    period = ("--from", "4 March 2026", "--to", "March 4, 2026 11:41 am CET")
    result = command("timemark-verify", scan, essay, *period, "--json", env=environment)
    assert result.returncode == 2
    assert "scanned" in result.stdout + result.stderr
    assert json.loads(result.stdout.splitlines()[-1])["verdict"] == "attested"


def test_printed_human_prose_has_no_mark(world, text):
    document = files.printed(human_prose(len(text)).split("\n\n"), lines_a_page=9)
    assert world.verify(read(document)).to_json()["verdict"] == "not_found"


_WITH_NOTES = """The harbour was dredged twice in one century, at great cost to the town.[^cost]
Its owners then agreed on three rules for every boat that came in.

1. Pay the dues to the harbour master before any fish is landed.
1. Keep the channel clear for the lifeboat at all hours of the day.
1. Report every net that is lost at sea within a week of losing it.

Those rules have stood unchanged since the day on which they were posted.[^posted]

[^posted]: The first copy still hangs in the hall of the old customs house.
[^cost]: The second dredging alone took up the rates of four whole years.
"""


@pytest.mark.parametrize("suffix", ["docx", "odt", "html", "rtf"])
def test_footnotes_and_a_renumbered_list_through_pandoc(tmp_path, suffix):
    world = World(tmp_path / "home")
    world.say(_WITH_NOTES)
    world.end_hold()
    text = read(programs.convert_with_pandoc(_WITH_NOTES, tmp_path / f"copy.{suffix}"))
    verdict = world.verify(text)
    assert len(verdict.records) == 1
    assert "3. Report every net" in " ".join(text.split())
    assert not files.unattested(text, verdict)
