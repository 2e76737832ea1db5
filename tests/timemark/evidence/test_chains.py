"""Format 2: layout leaves a text attested, and each kind of change shows where it was made."""

import json
import textwrap
import unicodedata

import pytest

from tests.support import human_prose
from tests.timemark.evidence.chains import KEY, hand_in, outside, vouched
from timemark import InputError
from timemark._evidence import Batch, ChainWriter, encode_batch
from timemark._text import Prompt

SENTENCES = [
    "The committee met on a well-known Tuesday in the old café.",
    'Its chair said, "We don\'t expect any great losses this year..."',
    "The balance changed by -3.5% to $1,200 after 10-20 more days.",
    "The auditor was not able to find a fault of 10² or more.",
    "Everyone went home well before the rain began to fall.",
]
TEXT = " ".join(SENTENCES)
BEFORE, AFTER = SENTENCES[0], SENTENCES[-1]
MARKDOWN = (
    "## Findings\n\nThe **first** result is in [the report](https://example.org/a.b?c=1).\n\n"
    "1. Run `make` with *care*.\n1. Read what it prints.\n\n"
    "- 5 apples were left\n- pears too\n\n```python\nprint(x * 2)  # **twice**\n```\n\n"
    "| Fruit | Price |\n|---|--:|\n| Fig | -3 |\n\n> That is ~~not~~ all, 10<sup>2</sup> times."
)


@pytest.mark.parametrize(
    "document",
    [
        TEXT,
        TEXT.replace(". ", ".\r\n\r\n"),
        TEXT.replace('"We', "“We").replace('..."', "…”").replace("'", "’"),
        TEXT.replace(" ", "\u00a0").replace("fi", "ﬁ").replace("mit", "mit\u00ad"),
        unicodedata.normalize("NFD", TEXT),
        TEXT.replace("committee", "commit-\ntee"),
        textwrap.indent(textwrap.fill(TEXT, 40, break_on_hyphens=False), "> "),
        f"\ufeff{TEXT}\n",
    ],
)
def test_layout_leaves_a_text_whole_and_verbatim(document):
    found = vouched(hand_in(TEXT), document)
    assert outside(document, found.verbatim_spans) == []
    assert (found.complete, found.seams) == (True, ())


@pytest.mark.parametrize("text", [TEXT, human_prose(2000), MARKDOWN.replace(">", "")])
def test_so_does_any_wrapping(text):
    batches = hand_in(text)
    for width in (*range(20, 90, 3), 10**6):
        document = textwrap.fill(text, width, break_long_words=False)
        assert outside(document, vouched(batches, document).verbatim_spans) == []


def edited(sealed, edit):
    document = f"{BEFORE} {edit} {AFTER}"
    return document, vouched(hand_in(f"{BEFORE} {sealed} {AFTER}"), document)


OWED = "They owe us 500 dollars for it."


@pytest.mark.parametrize(
    ("sealed", "edit"),
    [
        *((OWED, OWED.replace("500", f"{sign}500")) for sign in "-−–‒—―﹣－˗⁃─+±~≈<.,·$"),
        *((OWED, OWED.replace("500", f"{sign} 500")) for sign in "-−–‒—"),
        *((OWED, OWED.replace("500", f"-{unseen}500")) for unseen in "\u2063\u200b\u034f\ufe0f"),
        *(
            (OWED, OWED.replace("500", number))
            for number in ("5.00", "5 00", "50⁰", "500-", "500%")
        ),
        (OWED, OWED.replace("500", ".\u2063500")),
        (OWED, OWED.replace(".", "?")),
        (OWED, OWED.replace("owe", "~~owe~~")),
        (OWED, OWED.replace("owe", "o\u0336w\u0336e\u0336")),
        (OWED, f"It is false that t{OWED[1:]}"),
        *(("It is cost - tax in all.", f"It is cost {sign} tax in all.") for sign in "*/+|^,"),
        ("It is cost*tax in all.", "It is cost-tax in all."),
        ("It is x**2 in all.", "It is x*2 in all."),
        ("Set it to x at the start.", "Set it to -x at the start."),
        *(
            ("Use if (ok) go() here.", f"Use if ({no}ok) go() here.")
            for no in ("!", "! ", "~", "¬")
        ),
        ("Use if (a == b) go() here.", "Use if (a != b) go() here."),
        ("Use a || b as the test.", "Use a ; b as the test."),
        ("The pill is not able to help.", "The pill is notable to help."),
        ("The pill is not able to help.", "The pill is not\ufe0fable to help."),
        *(
            ("We paid 20 700 dollars.", f"We paid {mark}20 {mark}700 dollars.")
            for mark in "\u200f\u061c"
        ),
    ],
)
def test_a_change_of_meaning_uncovers_its_sentence_and_no_other(sealed, edit):
    document, found = edited(sealed, edit)
    assert outside(document, found.attested_spans) == [edit]
    assert [seam.kind for seam in found.seams] == ["omitted"]
    assert not found.complete


@pytest.mark.parametrize(
    ("sealed", "edit"),
    [
        ("The clerk said the buyer is wrong.", '"The clerk," said the buyer, "is wrong."'),
        ("No, appeal is allowed here.", "No appeal is allowed here."),
        ("Take 2 mg with water.", "Take 2 Mg with water."),
        ("The result was 70 in May.", "The result was (70) in May."),
        ("They were going to win.", "They we're going to win."),
        ("She chose to re-sign on Monday.", "She chose to resign on Monday."),
        ("The beam is 5' long.", 'The beam is 5" long.'),
    ],
)
def test_case_and_punctuation_match_only_by_wording(sealed, edit):
    document, found = edited(sealed, edit)
    assert outside(document, found.attested_spans) == []
    assert outside(document, found.verbatim_spans) == [edit]


@pytest.mark.parametrize("control", ["\b\b\b\b", "\x1b[8m", "\u202e", "\u2067", "\x9b"])
def test_a_control_that_acts_on_a_line_uncovers_that_line(control):
    first_line = " ".join(SENTENCES[:2]).replace("The committee", f"The {control}committee")
    document = f"{first_line}\n{' '.join(SENTENCES[2:])}"
    assert outside(document, vouched(hand_in(TEXT), document).attested_spans) == [first_line]
    assert outside(document, vouched(hand_in(document), document).verbatim_spans) == []


@pytest.mark.parametrize(
    "text",
    [
        "Our family 👨\u200d👩\u200d👧 loves ❤\ufe0f the number 1\ufe0f\u20e3 and the flag "
        "🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f very much indeed.",
        "من می\u200cخواهم کتاب\u200cهای تازه را امروز در خانه\u200cام با دوستانم بخوانم.",
        "ذهب\u200f الولد إلى المدرسة في الصباح الباكر مع ثلاثة من أصدقائه.",
        "श्री\u200dमान आज सुबह अपने मित्रों के साथ बाज़ार गए थे।",
        "今天天气很好，我们去公园散步。价格是3.5元，不算太贵。",
        "ߒߞߏ ߦߋ߫ ߛߓߍߛߎ߲ ߠߋ߬ ߘߌ߫ ߡߍ߲ ߛߌ߲ߘߌ߫ ߘߊ߫ ߝߏߘߋ߫ ߓߟߏ߫.",
    ],
)
def test_other_scripts_and_emoji_survive_a_change_of_punctuation(text):
    document = text.replace(" ", ", ", 1).replace("，", "、", 1)
    assert vouched(hand_in(text), document).attested_spans == ((0, len(document)),)


def test_a_cut_between_passages_that_were_once_neighbours_shows():
    questions = "Did Alice take it? Let me check. No. Did Bob take it? Let me check. Yes."
    document = f"{BEFORE} Did Alice take it? Let me check. Yes. {AFTER}"
    found = vouched(hand_in(f"{BEFORE} {questions} {AFTER}"), document)
    [seam] = found.seams
    assert (document[: seam.span[0]].endswith("check."), seam.kind) == (True, "omitted")
    assert vouched(hand_in(questions), "Did Alice take it? Let me check. Yes.").attested_spans == ()


@pytest.mark.parametrize(
    ("order", "kinds"),
    [
        ((0, 1, 3, 4), ["omitted"]),
        ((0, 1, 2, 4, 3), ["omitted", "reordered"]),
        ((0, 1, 2, 2, 3, 4), ["reordered"]),
        ((1, 2, 3), []),
    ],
)
def test_seams_say_what_was_done(order, kinds):
    found = vouched(hand_in(TEXT), " ".join(SENTENCES[index] for index in order))
    assert ([seam.kind for seam in found.seams], found.complete) == (kinds, False)


def test_an_inserted_sentence_and_another_texts_sentence_each_leave_seams():
    other = "An entirely different answer had this one sentence in it."
    document = TEXT.replace(SENTENCES[2], f"{other} {SENTENCES[2]}")
    assert [seam.kind for seam in vouched(hand_in(TEXT), document).seams] == ["inserted"]
    assert [seam.kind for seam in vouched(hand_in(TEXT, other), document).seams] == [
        "unrelated"
    ] * 2


def test_a_text_is_found_to_its_edges_inside_other_sentences():
    generated = f" and so it all began. {TEXT} Then the lights"
    document = f"My prompt{generated} of my own."
    found = vouched(hand_in(generated), document)
    assert (outside(document, found.verbatim_spans), found.complete) == (
        ["My prompt", "of my own."],
        True,
    )


def test_one_unfinished_passage_is_found_between_a_title_and_a_signature():
    body = "**a** list of things with no full stop at the end of it (none)"
    document = f"# My title\n\n{body}\n\nYours, A. Writer"
    [(start, end)] = vouched(hand_in(body), document).verbatim_spans
    assert document[start:end] == body


def test_a_text_that_loops_is_one_excerpt():
    text = f"{BEFORE} {f'{SENTENCES[3]} ' * 100}{AFTER}"
    assert vouched(hand_in(text), text).complete


@pytest.mark.parametrize("numbers", [("1. ", "2. "), ("", "")])
@pytest.mark.parametrize("bullet", ["", "• "])
def test_rendered_markdown_is_whole_and_verbatim(numbers, bullet):
    document = (
        "Findings\nThe first result is in the report.\n{0}Run make with care.\n"
        "{1}Read what it prints.\n{2}5 apples were left\n{2}pears too\nprint(x * 2)  # **twice**\n"
        "Fruit\tPrice\nFig\t-3\nThat is ~~not~~ all, 10² times."
    ).format(*numbers, bullet)
    batches = hand_in(MARKDOWN)
    found = vouched(batches, document)
    assert (outside(document, found.verbatim_spans), found.complete) == ([], True)
    for false in (document.replace("~~", ""), document.replace("10²", "102")):
        assert outside(false, vouched(batches, false).attested_spans)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda part: f"Here it is:\n\n```text\n{part}\n```\n\nIs that all right",
        lambda part: json.dumps({"to": "a@example.org", "body": part, "urgent": True}),
        lambda part: f'I will "send" it. {json.dumps({"arguments": json.dumps({"body": part})})}',
        lambda part: f"[send(to={json.dumps('me')}, body={json.dumps(part)})]",
        lambda part: json.dumps({"items": ["one", part], "rest": "cut short here"})[:-9],
    ],
    ids=["block", "JSON", "JSON in JSON", "call", "JSON cut short"],
)
def test_a_part_that_is_taken_out_is_verbatim_but_not_the_whole_output(wrap):
    part = 'Dear Zoë,\n\nthe "rent" of C:\\flat is due\ton Monday\nthank you'
    found = vouched(hand_in(wrap(part)), part)
    assert (found.verbatim_spans, found.complete) == (((0, len(part)),), False)


@pytest.mark.parametrize("padding", [0, 400_000], ids=["short prompt", "long prompt"])
def test_passages_from_the_prompt_are_flagged_even_if_lightly_changed(padding):
    prompt = (
        f"{'lorem ipsum ' * (padding // 12)} Fix: {SENTENCES[1].upper()}\n{SENTENCES[2][:-6]} dais"
    )
    found = vouched(hand_in(TEXT, prompt=prompt), TEXT)
    assert [TEXT[start:end] for start, end in found.prompt_spans] == [" ".join(SENTENCES[1:3])]


def test_streaming_writes_each_passage_once_and_leaves_only_the_last_for_the_end():
    text = human_prose(3000)
    streamed, at_once = (ChainWriter(KEY, Prompt(""), is_tagged=True) for _ in range(2))
    for end in (*range(0, len(text), 37), len(text)):
        streamed.stream(text[:end])
    early = streamed.take_segments()
    for writer in (streamed, at_once):
        writer.write(text, is_whole=True)
    [last], [whole] = streamed.take_segments(), at_once.take_segments()
    assert [entry for one in (*early, last) for entry in one.entries] == whole.entries
    assert sorted(tag for one in (*early, last) for tag in one.tags) == sorted(whole.tags)
    assert len(last.entries) == 1


def test_chains_hold_under_one_key():
    assert vouched(hand_in(TEXT), TEXT, key=bytes(32)).attested_spans == ()


def test_a_malformed_batch_is_refused():
    [batch] = hand_in(TEXT)
    content = batch.content
    wrong_count = content[:86] + b"\x09" + content[87:]
    for bad in (
        b"",
        content[:-1],
        content + b"\0",
        b"\3" + content[1:],
        wrong_count,
        encode_batch([], bytes(16)),
    ):
        with pytest.raises(InputError, match="no batch"):
            Batch(bad)
