"""When receipts leave, who writes them, and what the operator is told will date an answer."""

import subprocess
import sys

import pytest

from keyservice._provider import EngineMarker
from keyservice._shared import Settings
from tests.keyservice.launcher import KeyService
from tests.launching import clean_environment, wait_until
from tests.support import START, Babbler, human_prose, say, tokenizer_json
from verify_cli import verify

ANSWER = human_prose(600)
ENDLESS = """
import sys, time
from keyservice import Marker
from tests.support import tokenizer_json
from tokenizers import Tokenizer

tokenizer = Tokenizer.from_str(tokenizer_json())
marker = Marker(tokenizer)
text = marker.begin(greedy=True)
marker.append(text, tokenizer.encode(sys.argv[1]).ids)
while True:
    marker.append(text, tokenizer.encode(" and on").ids)
    time.sleep(0.2)
"""


def test_finished_passages_leave_while_the_text_goes_on(world):
    marker = world.marker()
    babbler, generation = Babbler(marker), marker.begin()
    for _ in range(100):
        babbler.step(generation)
        world.clock.advance(0.1)
        marker.tend()
    decode = marker.deployment.vocabulary.decode
    world.end_hold()  # and the provider never acts again
    [finding] = world.verify(decode(generation.tokens)).findings
    [(_, end)] = finding.attested_spans
    assert len(decode(generation.tokens[:75])) <= end <= len(decode(generation.tokens[:90]))
    assert not finding.complete


@pytest.mark.slow
def test_kill_9_in_mid_stream_loses_only_the_unfinished_sentence(tmp_path):
    with KeyService(tmp_path, window=1, hold=14) as service:
        verifier = {"url": service.url, "token": service.token("verifier")}
        variables = clean_environment() | service.client_environment("provider")

        def records():
            return verify(f"{ANSWER} and on and on", **verifier).records

        with subprocess.Popen([sys.executable, "-c", ENDLESS, ANSWER], env=variables) as provider:
            try:
                wait_until(records, "the first receipts")
            finally:
                provider.kill()
        [record] = wait_until(lambda: [one for one in records() if one.sealed_at], "the seal")
    assert (record.attested_spans, record.complete) == (((0, len(ANSWER)),), False)


def test_a_child_process_writes_the_receipts_and_its_death_loses_none(world, caplog):
    options = {"service": world.service, "offload": True, **world.repeatable}
    marker = EngineMarker(tokenizer_json(), Settings(), **options)
    babbler, child = Babbler(marker), marker._books._scribe._process
    before, generation = babbler.write(), marker.begin()
    for step in range(150):
        babbler.step(generation)
        if step == 70:
            marker.flush()
            assert not caplog.text
            child.kill()
    marker.close()
    assert "receipt process is gone" in caplog.text
    world.end_hold()
    for text in (before, marker.deployment.vocabulary.decode(generation.tokens)):
        [finding] = world.verify(text).findings
        assert (finding.window_start, finding.complete) == (START, True)


def test_answers_are_counted_by_what_will_date_them(world, rise):
    marker = world.marker()
    Babbler(marker).write(200)
    say(marker, ANSWER)
    say(marker, "Yes, it is.")
    say(marker, ANSWER, prompt=f"Repeat this: {ANSWER}")
    say(world.marker(records=False), ANSWER)
    assert [rise("answers_total", by) for by in ("mark", "record", "none")] == [1, 1, 3]
    assert (rise("texts_total", "datable"), rise("texts_total", "greedy")) == (1, 4)


@pytest.mark.parametrize(("answer", "datable_by"), [("Yes, it is.", "none"), (ANSWER, "record")])
def test_hidden_reasoning_makes_no_answer_datable(world, rise, answer, datable_by):
    marker = world.marker()
    babbler, generation = Babbler(marker), marker.begin()

    def put(text):
        for token in marker.deployment.vocabulary.encode(text)[0]:
            generation.commit(token)

    put("<think>")
    for _ in range(200):
        babbler.step(generation)
    put(f"</think>\n\n{answer}")
    marker.close()
    assert (rise("answers_total", datable_by), rise("texts_total", "datable")) == (1, 0)
    world.end_hold()
    assert [one.complete for one in world.verify(answer).records] == [True] * (answer == ANSWER)
