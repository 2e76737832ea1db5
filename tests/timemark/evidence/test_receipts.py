"""Layout leaves passages covered; a change of wording shows where it was made."""

import textwrap
import unicodedata

import pytest

from tests.support import human_prose
from timemark._evidence._receipts import find_coverage, issue_receipts
from timemark._shared._keys import WindowKey
from timemark._text._fold import fold
from timemark._text._passages import cut_passages

KEY = WindowKey(bytes(range(32)))
SENTENCES = [
    "The committee met on a well-known Tuesday in the café.",
    'Its chair said, "We don\'t expect losses this year..."',
    "The balance changed by -3.5% to $1,200 after 10-20 days.",
    "The auditor was not able to find a fault of 10² or more.",
    "Everyone went home before the rain began.",
]
TEXT = " ".join(SENTENCES)


def uncovered(original, presented, key=KEY, payload=9):
    """The stretches of `presented` that hold a word and are not vouched for."""
    sealed = issue_receipts(KEY, 9, [original])
    spans = find_coverage(cut_passages(presented), key, payload, sealed).spans
    edges = [0, *(edge for span in spans for edge in span), len(presented)]
    gaps = [
        presented[start:end].strip() for start, end in zip(edges[::2], edges[1::2], strict=True)
    ]
    return [gap for gap in gaps if fold(gap)]


@pytest.mark.parametrize(
    "presented",
    [
        TEXT,
        TEXT.replace(". ", ".\r\n\r\n"),
        TEXT.replace('"We', "“We").replace('..."', "…”").replace("'", "’").replace("0-2", "0–2"),
        TEXT.replace("-3", "−3").replace(" ", "\u00a0").replace("fi", "ﬁ"),
        unicodedata.normalize("NFD", TEXT),
        TEXT.replace("committee", "commit-\ntee"),
        textwrap.indent(textwrap.fill(TEXT, 40), "> "),
    ],
)
def test_layout_leaves_everything_covered(presented):
    assert uncovered(TEXT, presented) == []


@pytest.mark.parametrize("original", [TEXT, human_prose(3000)], ids=["figures", "prose"])
def test_any_wrapping_leaves_everything_covered(original):
    for width in range(20, 90):
        assert uncovered(original, textwrap.fill(original, width, break_long_words=False)) == []


@pytest.mark.parametrize("numbers", [("1. ", "2. "), ("", "")])
def test_rendered_markdown_is_covered(numbers):
    source = (
        "## Findings\n\nThe **first** result is in [the report](https://example.org/a.b?c=1).\n\n"
        "1. Run `make` with *care*.\n2. Read what it prints.\n\n"
        "- 5 apples were left\n+ pears too\n\n```python\nprint(x)\n```\n\n> That is all."
    )
    rendered = (
        "Findings\nThe first result is in the report.\n{}Run make with care.\n"
        "{}Read what it prints.\n• 5 apples were left\n• pears too\nprint(x)\nThat is all."
    )
    assert uncovered(source, rendered.format(*numbers)) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("changed", "fell"),
        ("1,200", "1,300"),
        ("1,200", "1.200"),
        ("-3.5", "3.5"),
        ("-3.5", "+3.5"),
        ("3.5", "35"),
        ("3.5%", "3.5"),
        ("$", "€"),
        ("10-20", "1020"),
        ("10²", "102"),
        ("not able", "notable"),
        ("was not", "was"),
        ("more.", "more?"),
        ("10-20", "\u202e10-20"),
        ("The auditor", "It is false that the auditor"),
    ],
)
def test_a_change_uncovers_its_sentence_and_no_other(old, new):
    [sentence] = [sentence for sentence in SENTENCES if old in sentence]
    assert uncovered(TEXT, TEXT.replace(old, new)) == [sentence.replace(old, new)]


def test_a_deleted_sentence_shows_at_the_seam():
    assert uncovered(TEXT, TEXT.replace(SENTENCES[3] + " ", "")) == ["days. Everyone"]


def test_a_moved_sentence_shows_where_it_left_and_where_it_came():
    moved = " ".join(SENTENCES[index] for index in (0, 1, 2, 4, 3))
    assert uncovered(TEXT, moved) == ["days. Everyone", "began. The"]


def test_a_text_that_starts_and_ends_inside_other_sentences_is_covered_to_its_edges():
    generated = f" and so it began. {TEXT} Then the lights"
    assert uncovered(generated, f"My prompt{generated} of my own.") == ["My prompt", "of my own."]


def test_text_without_full_stops_loses_only_a_part():
    words = [word for word in human_prose(6000).split() if word.isalpha()]
    [gap] = uncovered(" ".join(words), " ".join([*words[:100], "never", *words[101:]]))
    assert "never" in gap
    assert len(gap.split()) < len(words) / 4


def test_chinese_is_cut_at_its_own_full_stops_and_may_be_wrapped_anywhere():
    text = "今天天气很好，我们去公园散步。价格是3.5元，不算太贵。晚上大家一起吃饭。"
    assert uncovered(text, text.replace("公园", "公\n园")) == []
    assert uncovered(text, text.replace("3.5", "３．５")) == []
    assert uncovered(text, text.replace("3.5", "３５")) == ["价格是３５元，不算太贵。"]
    assert uncovered(text, text.replace("不算", "算")) == ["价格是3.5元，算太贵。"]


def test_receipts_hold_for_one_key_and_one_payload():
    assert uncovered(TEXT, TEXT, key=WindowKey(bytes(32))) == [TEXT]
    assert uncovered(TEXT, TEXT, payload=10) == [TEXT]
