"""Dating without the mark: what is on record, since when, and what is not."""

import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from keyservice._authority import _attesting
from tests.support import START, Babbler, human_prose
from timemark import EvidenceError
from timemark._evidence import public_key_to_pem, sign_bundle
from timemark._evidence._pieces import Pieces
from timemark._mark import Query
from verify_cli import check_bundle

MINUTE = timedelta(minutes=1)
ANSWER = human_prose(900)
OTHER = human_prose(700, skip=5000)


def numbered_words(count):
    return " ".join(f"word{number}" + "." * (number % 10 == 9) for number in range(count))


def check(world, bundle):
    trust = public_key_to_pem(world.authority.public_key)
    return check_bundle(json.dumps(bundle).encode(), trust=trust)


def test_a_record_says_when_its_seal_is_due_and_is_attested_from_then_on(world):
    world.say(ANSWER)
    verdict = world.verify(ANSWER)
    [pending] = verdict.records
    assert (verdict.verdict, pending.window_start, pending.seal_due) == (
        "not_found",
        START,
        START + 11 * MINUTE,
    )
    assert (pending.sealed_at, pending.attested_spans, pending.complete) == (None, (), False)
    assert not check(world, world.bundle(ANSWER)).recomputed
    world.end_hold()
    [sealed] = world.verify(ANSWER).records
    assert sealed.verbatim_spans == sealed.attested_spans == pending.spans == ((0, len(ANSWER)),)
    assert (sealed.complete, sealed.occurrences) == (True, 1)


@pytest.mark.parametrize(("words", "records"), [(29, 0), (30, 1)])
def test_a_record_takes_thirty_words(world, words, records):
    assert len(world.verify(world.say(numbered_words(words))).records) == records


def test_the_thirty_must_be_of_one_text(world):
    first, second = numbered_words(20), numbered_words(20).replace("word", "other")
    world.say(first), world.say(second)
    assert world.verify(f"{first} {second}").records == ()


def test_one_long_sentence_is_found_under_a_title(world):
    sentence = world.say(numbered_words(35).replace(".", "") + ".")
    [record] = world.verify(f"My essay\n\n{sentence}").records
    assert record.spans == ((10, 10 + len(sentence)),)


def test_a_persons_text_that_the_model_copied_is_no_record(world):
    world.say(f"Here is your text again: {ANSWER}", prompt=f"Please repeat this. {ANSWER}")
    world.say(f"{ANSWER} {OTHER}", prompt=ANSWER)
    world.end_hold()
    assert world.verify(ANSWER).records == ()
    [record] = world.verify(f"{ANSWER} {OTHER}").records
    assert record.prompt_spans == ((0, len(ANSWER)),)


def test_the_earliest_is_reported_with_how_many_there_are(world):
    for repeats in (2, 1, 1):
        for _ in range(repeats):
            world.say(ANSWER)
        world.clock.advance(60)
    world.end_hold()
    [record] = world.verify(ANSWER).records
    assert (record.window_start, record.occurrences) == (START, 4)
    [record] = world.verify(ANSWER, start=START + MINUTE).records
    assert (record.window_start, record.occurrences) == (START + MINUTE, 2)
    assert world.verify(ANSWER, end=START).records == ()


def test_an_earlier_output_with_a_part_does_not_hide_a_later_one_with_the_whole(world):
    world.say(ANSWER)
    world.clock.advance(60)
    document = world.say(f"{ANSWER} {OTHER}", marker=world.marker(provider="acme"))
    world.end_hold()
    records = world.verify(document).records
    assert [(r.provider, r.spans) for r in records] == [
        ("local", ((0, len(ANSWER)),)),
        ("acme", ((0, len(document)),)),
    ]
    assert [r.provider for r in world.verify(ANSWER, provider="acme").records] == ["acme"]


def test_a_phrase_that_many_answers_share_opens_no_more_windows(world, monkeypatch):
    phrase = "As a language model I have no opinions of my own on this matter."
    for number in range(20):
        world.say(f"{phrase} {numbered_words(10).replace('word', f'n{number}x')}")
        world.clock.advance(60)
    answer = world.say(f"{phrase} {ANSWER}")
    opened, open_window = [], _attesting.open_window
    monkeypatch.setattr(_attesting, "open_window", lambda *a: opened.append(a) or open_window(*a))
    [record] = world.verify(answer).records
    assert (record.window_start, record.spans) == (START + 20 * MINUTE, ((0, len(answer)),))
    assert world.verify(f"{phrase} {OTHER}").records == ()
    assert len(opened) == 1


def test_a_marked_text_is_a_finding_and_its_greedy_neighbour_a_record(world):
    marked = world.write().strip()
    document = f"{marked}\n\n{world.say(ANSWER)}"
    assert [record.spans for record in world.verify(marked).records] == []
    world.end_hold()
    checked = check(world, world.bundle(document))
    [finding], [record] = checked.verdict.findings, checked.verdict.records
    assert finding.attested_spans == ((0, len(marked)),)
    assert (record.attested_spans, checked.recomputed) == (
        ((len(marked) + 2, len(document)),),
        True,
    )


def test_a_provider_can_keep_its_output_off_the_record_and_still_be_attested(world):
    marker = world.marker(records=False)
    marked = Babbler(marker).write()
    world.say(ANSWER, marker=marker)
    world.end_hold()
    assert world.verify(ANSWER).records == ()
    assert world.verify(marked).findings[0].complete


def test_a_caller_can_be_denied_look_ups_and_the_others_are_logged(world):
    world.say(ANSWER)
    assert world.service.verify(Query(subject=ANSWER), records=False).records == ()
    world.verify(ANSWER)
    with closing(sqlite3.connect(world.home / "authority.sqlite")) as database:
        entries = [
            json.loads(entry) for (entry,) in database.execute("SELECT entry FROM audit_log")
        ]
        dump = database.serialize()
    assert [entry["details"]["records"] for entry in entries[-2:]] == [
        [],
        [["local", "2026-03-04T10:41:00Z"]],
    ]
    assert not [tag for tag in Pieces(ANSWER).tags() if tag in dump or tag[::-1] in dump]


@pytest.fixture
def bundle(world):
    """Of an answer from which a sentence was cut."""
    sentences = world.say(numbered_words(60)).split(". ")
    world.end_hold()
    return world.bundle(". ".join(sentences[:2] + sentences[3:]))


def test_a_records_bundle_holds_no_mark_key_and_nothing_of_what_it_steps_over(world, bundle):
    [exhibit] = bundle["record_exhibits"]
    assert [type(step) for step in exhibit["chain"]["steps"]] == [dict, dict, str, dict, dict, dict]
    assert "key" not in exhibit
    assert bundle["exhibits"] == []
    [record] = check(world, bundle).verdict.records
    assert [seam.kind for seam in record.seams] == ["omitted"]


@pytest.mark.parametrize(
    "lie",
    [
        {"window_start": "2025-03-04T10:41:00Z"},
        {"provider": "acme"},
        {"complete": True},
        {"seams": []},
        {"attested_spans": [[0, 349]]},
    ],
)
def test_a_false_record_fails_even_if_the_authority_signs_it(world, bundle, lie):
    del bundle["signature"]
    bundle["verdict"]["records"][0] |= lie
    with pytest.raises(EvidenceError, match="Record 1"):
        check(world, sign_bundle(bundle, world.authority.public_key, world.authority.sign))


@pytest.mark.parametrize("minutes_later", [0, 20])
@pytest.mark.parametrize("adds_marked_text", [False, True])
@pytest.mark.parametrize("sentences_kept", [2, 12])
def test_a_revision_that_a_later_seal_covers_is_attested(
    world, minutes_later, adds_marked_text, sentences_kept
):
    first = world.write(300)
    world.clock.advance(60 * minutes_later)
    sentences = first.split(".")[:-1]
    revised = "".join(f"{s}{' indeed' * (n >= sentences_kept)}." for n, s in enumerate(sentences))
    marker = world.marker()
    generation, babbler = marker.begin(prompt=f"Improve this: {first}"), Babbler(marker, seed=5)
    for token in marker.deployment.vocabulary.encode(revised)[0]:
        generation.commit(token)
    for _ in range(150 * adds_marked_text):
        babbler.step(generation)
    marker.finish(generation)
    marker.flush()
    world.end_hold()

    document = marker.deployment.vocabulary.decode(generation.tokens)
    checked = check(world, world.bundle(document))
    verdict = checked.verdict
    assert (verdict.verdict, checked.recomputed) == ("attested", True)
    if minutes_later:
        earlier = verdict.findings[0]
        assert earlier.window_start == START
        assert earlier.spans == ((1, len(".".join(sentences[:sentences_kept])) + 1),)
        assert (earlier.revision.window_start, earlier.revision.complete) == (
            START + 20 * MINUTE,
            True,
        )
