"""Programs as users of transformers write them. None loses its date or its seal in silence."""

import copy
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch
from transformers import pipeline

from tests.support import START, human_prose
from tests.timemark_hf.test_generate import FREELY, PROMPTS, write
from timemark import ConfigurationError
from timemark_hf import TimeMarkConfig, TimeMarkLogitsProcessor, mark_model

pytestmark = pytest.mark.filterwarnings("error:TimeMark", "error:The tokens", "error:The model")


def assert_sealed_whole(world, *texts):
    world.end_hold()
    for text in texts:
        [finding] = world.verify(text).findings
        assert (finding.window_start, finding.verdict) == (START, "attested")
        [(start, end)] = finding.attested_spans
        assert not any(map(str.isalnum, text[:start] + text[end:]))


@pytest.fixture
def tokenizer(distilgpt2):
    return distilgpt2[1]


@pytest.fixture
def logits(tokenizer):
    """Any of some words, as a model would offer them."""
    words = [i for word, i in sorted(tokenizer.vocab.items()) if word[0] == "Ġ" and word.isalpha()]
    made = torch.full((1, len(tokenizer)), -torch.inf)
    made[0, words[::100]] = 0
    return made


@pytest.mark.parametrize("shown", [1, 2, 16, 1000], ids=lambda count: f"last {count} tokens")
@pytest.mark.parametrize("streams", [1, 3])
def test_a_loop_with_a_cropped_context_and_streams_in_turn(
    world, tokenizer, logits, shown, streams
):
    processor = TimeMarkLogitsProcessor(tokenizer)
    rows = [[464] for _ in range(streams)]
    for _ in range(60):
        for row in rows:
            row.append(int(processor(torch.tensor([row[-shown:]]), logits).argmax()))
    processor.flush()
    assert_sealed_whole(world, *(tokenizer.decode(row[1:]) for row in rows))


def test_a_batch_whose_rows_leave_and_change_places(world, tokenizer, logits):
    processor = TimeMarkLogitsProcessor(tokenizer)
    rows = [[464 + number] for number in range(3)]
    for step in range(80):
        running = rows if step < 50 else rows[:0:-1]
        scores = processor(torch.tensor(running), logits.repeat(len(running), 1))
        for row, token in zip(running, scores.argmax(dim=1).tolist(), strict=True):
            row.append(token)
    processor.flush()
    assert_sealed_whole(world, *(tokenizer.decode(row[1:]) for row in rows))


def test_a_loop_that_cannot_be_followed_is_pointed_to_marker(tokenizer, logits):
    processor = TimeMarkLogitsProcessor(tokenizer)
    with pytest.warns(UserWarning, match=r"CANNOT BE DATED.*keyservice\.Marker"):
        [processor(torch.tensor([[464]]), logits) for _ in range(20)]


def test_a_loop_that_ignores_the_choice_is_told(tokenizer, logits):
    processor = TimeMarkLogitsProcessor(tokenizer)
    with pytest.warns(UserWarning, match="NOT MARKED"):
        [processor(torch.full((1, length), 13), logits) for length in range(1, 40)]


@pytest.mark.parametrize(
    ("tokens", "passes"), [(1, "ids"), (8, "ids"), (20, "text"), (8, "cropped ids")]
)
def test_one_text_from_many_calls(world, distilgpt2, tokens, passes):
    model, tokenizer = distilgpt2
    config = TimeMarkConfig(tokenizer)
    ids = tokenizer(PROMPTS[0]).input_ids
    for _ in range(60 // tokens):
        given = tokenizer(tokenizer.decode(ids)).input_ids if passes == "text" else ids
        given = given[-24:] if passes == "cropped ids" else given
        lengths = {"min_new_tokens": tokens, "max_new_tokens": tokens}
        output = model.generate(
            torch.tensor([given]), **FREELY, **lengths, watermarking_config=config
        )
        ids += output[0, len(given) :].tolist()
    config.flush()
    assert_sealed_whole(world, tokenizer.decode(ids).removeprefix(PROMPTS[0]))


def test_tokens_that_are_added_later_are_sealed(world, tokenizer, logits):
    tokenizer = copy.deepcopy(tokenizer)
    processor = TimeMarkLogitsProcessor(tokenizer)
    tokenizer.add_tokens([" zorblat", " quuxify"])
    logits = torch.cat([logits, torch.full((1, 2), 3.0)], dim=1)
    row = [464]
    for _ in range(70):
        row.append(int(processor(torch.tensor([row]), logits).argmax()))
    processor.flush()
    text = tokenizer.decode(row[1:])
    assert "zorblat" in text
    assert_sealed_whole(world, text)


def test_tokens_that_only_a_copy_of_the_tokenizer_has_are_warned_of(tokenizer):
    processor = TimeMarkLogitsProcessor(tokenizer)
    logits = torch.full((1, len(tokenizer) + 1), -torch.inf)
    logits[0, -1] = 0
    processor(torch.tensor([[464]]), logits)
    with pytest.warns(UserWarning, match="NOT BE SEALED"):
        processor(torch.tensor([[464, len(tokenizer)]]), logits)


@pytest.fixture
def marked(distilgpt2):
    model, tokenizer = distilgpt2
    yield mark_model(model, tokenizer)
    del model._get_logits_processor, model.init_continuous_batching


def test_a_marked_model_needs_no_argument_and_is_not_marked_twice(world, distilgpt2, marked):
    model, tokenizer = distilgpt2
    generator = pipeline("text-generation", model=model, tokenizer=tokenizer)
    lengths = {"min_new_tokens": 60, "max_new_tokens": 60}
    [result] = generator(PROMPTS[0], return_full_text=False, **FREELY, **lengths)
    [twice] = write(distilgpt2, watermarking_config=TimeMarkConfig(tokenizer))
    [thrice] = write(distilgpt2, logits_processor=[TimeMarkLogitsProcessor(tokenizer)])
    marked.flush()
    assert_sealed_whole(world, result["generated_text"], twice, thrice)


def test_a_marked_model_refuses_what_would_go_unmarked(distilgpt2, marked):
    with pytest.raises(ConfigurationError, match="cannot mark beam"):
        write(distilgpt2, tokens=3, num_beams=2)
    with pytest.raises(ConfigurationError, match="generate_batch"):
        distilgpt2[0].generate_batch([[464]])
    with pytest.raises(ConfigurationError, match=r"pipeline\.model"):
        mark_model("distilgpt2", distilgpt2[1])


def test_a_copied_prompt_is_no_record_and_hides_none(world, distilgpt2):
    model, tokenizer = distilgpt2
    ids = tokenizer(persons := human_prose(300, skip=5000)).input_ids
    config = TimeMarkConfig(tokenizer)
    with warnings.catch_warnings(action="ignore"):
        for prompt in (ids, [464]):
            model.generate(
                torch.tensor([prompt]),
                do_sample=False,
                max_new_tokens=len(ids),
                prefix_allowed_tokens_fn=lambda _, row, at=len(prompt): [ids[len(row) - at]],  # noqa: B008
                watermarking_config=config,
            )
            config.flush()
            assert bool(world.verify(persons).records) == (prompt != ids)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["watermarking_config", "logits_processor"])
def test_a_compiled_generate_is_refused_by_name(distilgpt2, way):
    model, tokenizer = distilgpt2
    marking = TimeMarkConfig(tokenizer)
    if way == "logits_processor":
        marking = [TimeMarkLogitsProcessor(tokenizer)]
    compiled = torch.compile(model.generate, backend="eager")
    with pytest.raises(ConfigurationError, match=r"torch\.compile\(model\.forward\)"):
        compiled(torch.tensor([[464]]), do_sample=True, max_new_tokens=2, **{way: marking})


@pytest.mark.slow
def test_the_workers_of_a_pool_that_is_left_at_once(tmp_path):
    from verify_cli import verify

    home = tmp_path / "pool"
    program = Path(__file__).with_name("pool_program.py")
    output = subprocess.check_output(
        [sys.executable, program], env=os.environ | {"TIMEMARK_HOME": str(home)}
    )
    texts = json.loads(output)
    assert len(texts) == 4
    for text in texts:
        [(start, end)] = verify(text, home=home).records[0].spans
        assert not any(map(str.isalnum, text[:start] + text[end:]))
