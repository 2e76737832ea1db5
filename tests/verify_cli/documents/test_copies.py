"""Plain text that was copied from a terminal, a PDF or a word processor."""

import pytest

from tests.verify_cli.documents.files import load, read
from verify_cli._documents import read_text

COPIES = {
    "\x1b[1;32mThe\x1b[0m har\x1b[38;5;9mbour\x1b[m end": "The harbour end",
    "\x1b[?25l\x1b[2K\x1b[1G\x1b]0;title\x07The harbour\x1b[K end": "The harbour end",
    "The har\x1b[3D\x1b[K\nharbour end": "The harbour end",
    "f¨ur sch¨one G¨arten, na¨ıve caf´e end": "für schöne Gärten, naïve café end",
    "本案⻓⻢的⼀⽉ end": "本案长马的一月 end",
}


@pytest.mark.parametrize("copy", COPIES)
def test_the_same_characters_are_put_back_and_words_keep_their_offsets(copy):
    document = load(copy)
    assert (document.text.split(), document.warnings) == (COPIES[copy].split(), ())
    assert document.text.index("end") == copy.index("end")


@pytest.mark.parametrize(
    "text",
    [
        "It´s so, isn´t it, and he´s here",
        "l´été, l´amour, l´eau, l´ami",
        "The radical “⻓” or ⻢ alone",
    ],
)
def test_what_may_have_been_written_so_stays(text):
    assert read(text) == text


@pytest.mark.parametrize(
    ("codes", "kind"),
    [
        *(("\x1b[8m", "hidden"), ("\x1b[1;9m", "struck"), ("\x1b[31;41m", "hidden")),
        *(("\x1b[38;5;8;48;5;8m", "hidden"), ("\x1b[2A", "uncertain"), ("\x1b[9D", "uncertain")),
    ],
)
def test_codes_that_change_what_a_terminal_shows(codes, kind):
    [warning] = load(f"He is {codes}not\x1b[0m liable").warnings
    assert (warning.kind, warning.changes_reading) == (kind, True)


def test_what_autocorrect_or_a_formula_changed_is_only_a_hint():
    text = "Add ½ cup. So \n𝑥\n2\nx \n2\n  grows here.¹ Next"
    document = load(text)
    assert (document.text, document.warnings) == (text, ())
    assert [text[slice(*hint.span)] for hint in document.hints] == ["½", "𝑥\n2\nx \n2", "¹"]


def test_pasted_markup_is_itself_the_text():
    document = read_text("<html><s>⻓⻢</s> ½ \ud800")
    assert document.text == "<html><s>长马</s> ½ \ufffd"
    assert [hint.kind for hint in document.hints] == ["retyped"]
