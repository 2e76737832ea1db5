"""The public `Marker`, as a hand-written loop uses it."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from tokenizers import Tokenizer

from keyservice import Marker
from keyservice._provider import EngineMarker, _marker
from tests.support import START, human_prose, tokenizer_json
from timemark import ConfigurationError, InputError

MANUAL = Path(__file__).parents[3] / "docs/marker.md"
TOKENIZER = Tokenizer.from_str(tokenizer_json())
WIDTH = TOKENIZER.get_vocab_size()


@pytest.fixture(autouse=True)
def _on_the_worlds_clock(world, monkeypatch):
    monkeypatch.setattr(
        _marker, "EngineMarker", lambda *given: EngineMarker(*given, **world.repeatable)
    )


def offering(tokens):
    logits = np.full(WIDTH, -np.inf, np.float32)
    logits[tokens] = 0
    return logits


def test_the_manuals_example(world, capsys):
    [example] = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    exec(example, {})
    world.end_hold()
    [finding] = world.verify(capsys.readouterr().out).findings
    assert (finding.window_start, finding.verdict, finding.complete) == (START, "attested", True)


def test_a_sampled_and_a_greedy_text_in_one_batch(world):
    prose = TOKENIZER.encode(human_prose(500)).ids
    words = sorted(set(TOKENIZER.encode(human_prose(3000)).ids))
    with Marker(TOKENIZER) as marker:
        texts = [marker.begin(), marker.begin("A question", greedy=True)]
        rows = (np.stack([offering(words), offering([token])]) for token in prose)
        sampled, greedy = zip(*(marker.step(texts, logits) for logits in rows), strict=True)
    world.end_hold()
    assert list(greedy) == prose
    assert world.verify(TOKENIZER.decode(sampled)).verdict == "attested"
    assert world.verify(TOKENIZER.decode(greedy)).records[0].complete


def test_appended_tokens_are_sealed_up_to_a_stop_string_and_the_prompt_is_not(world):
    answer, given = human_prose(500), human_prose(500, skip=3000)
    with Marker(tokenizer_json()) as marker:
        for output in (f"{answer} So be it<stop> and on", given):
            text = marker.begin(TOKENIZER.encode(given).ids, stop_strings="<stop>")
            marker.append(text, torch.tensor(TOKENIZER.encode(output).ids))
            marker.finish(text)
    world.end_hold()
    assert world.verify(f"{answer} So be it").records[0].complete
    assert not world.verify(given).records


def test_misuse_is_named_and_costs_no_text():
    marker, logits = Marker(TOKENIZER), offering([464])[None]
    text, finished = marker.begin(), marker.begin()
    marker.finish(finished)
    faults = [
        ("one row of logits for each", lambda: marker.step([text], logits[0])),
        ("each text once", lambda: marker.step([text, text], logits.repeat(2, 0))),
        ("no distribution", lambda: marker.step([text], logits * np.nan)),
        ("no distribution", lambda: marker.step([text], offering([])[None])),
        ("is finished", lambda: marker.step([finished], logits)),
        ("is finished", lambda: marker.finish(finished)),
        ("this Marker's", lambda: Marker(TOKENIZER).finish(text)),
        ("flat list", lambda: marker.append(text, [[464]])),
        ("flat list", lambda: marker.begin([-1])),
    ]
    for message, misuse in faults:
        with pytest.raises(InputError, match=message):
            misuse()
    assert marker.step([text], logits) == [464]
    marker.close()
    with pytest.raises(InputError, match="is closed"):
        marker.begin()
    with pytest.raises(ConfigurationError, match="fast tokenizer"):
        Marker(object())
