"""Real models through `generate` and `pipeline`."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx2
import pytest
import torch
from transformers import GenerationConfig, TextIteratorStreamer, pipeline

from tests.support import START
from timemark import ConfigurationError
from timemark_hf import TimeMarkConfig, TimeMarkLogitsProcessor, start_metrics_server

PROMPTS = ["The harbour", "When the old professor finally opened the letter, she found that"]
# Left to itself, distilgpt2 often falls into a loop, which can carry no mark.
FREELY = {"do_sample": True, "temperature": 1.0, "top_k": 0, "no_repeat_ngram_size": 3}
MINUTE = timedelta(minutes=1)


@pytest.fixture(params=["watermarking_config", "logits_processor"])
def marking(request):
    """Makes the arguments for `generate`, in each of the two ways."""

    def make(tokenizer, **settings):
        if request.param == "watermarking_config":
            return {request.param: TimeMarkConfig(tokenizer, **settings)}
        return {request.param: [TimeMarkLogitsProcessor(tokenizer, **settings)]}

    return make


def flush(arguments):
    (arguments.get("watermarking_config") or arguments["logits_processor"][0]).flush()


def sample(pair, prompts=PROMPTS[:1], tokens=70, **arguments):
    model, tokenizer = pair
    inputs = tokenizer(prompts, return_tensors="pt", padding=True)
    defaults = FREELY | {"min_new_tokens": tokens, "max_new_tokens": tokens}
    output = model.generate(**inputs, **defaults | arguments)
    return output[:, 1 if model.config.is_encoder_decoder else inputs.input_ids.shape[1] :].tolist()


def write(pair, *arguments, **options):
    return pair[1].batch_decode(sample(pair, *arguments, **options), skip_special_tokens=True)


def windows(world, subject):
    return [finding.window_start for finding in world.verify(subject).findings]


def lease_windows(world, tokenizer, count=2, **settings):
    marker = TimeMarkConfig(tokenizer, **settings)._session.marker()
    for _ in range(count):
        world.clock.advance(60)
        assert marker.has_key


def test_a_padded_batch_is_dated_to_its_window_and_no_neighbour(world, distilgpt2, marking):
    lease_windows(world, distilgpt2[1])
    arguments = marking(distilgpt2[1])
    texts = write(distilgpt2, PROMPTS, num_return_sequences=2, **arguments)
    flush(arguments)
    lease_windows(world, distilgpt2[1])
    world.end_hold()

    bundles = [world.bundle(text) for text in texts]
    for text, bundle in zip(texts, bundles, strict=True):
        assert bundle["verdict"]["searched"]["windows"] == 5
        [finding] = bundle["verdict"]["findings"]
        assert finding["window_start"] == "2026-03-04T10:43:00Z"
        [(start, end)] = finding["attested_spans"]
        assert not any(map(str.isalnum, text[:start] + text[end:]))
    assert len({bundle["exhibits"][0]["payload"] for bundle in bundles}) == 4


def test_an_encoder_decoder_with_a_sentencepiece_tokenizer(world, flan_t5, marking):
    lease_windows(world, flan_t5[1])
    arguments = marking(flan_t5[1])
    texts = write(flan_t5, ["Write a story about a harbour.", "Describe a city."], **arguments)
    flush(arguments)
    lease_windows(world, flan_t5[1])
    world.end_hold()
    assert [windows(world, text) for text in texts] == [[START + 2 * MINUTE]] * 2
    assert [world.verify(text).verdict for text in texts] == ["attested"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["distilgpt2", "flan_t5"])
def test_the_paper_profile(world, model, request):
    pair = request.getfixturevalue(model)
    lease_windows(world, pair[1], profile="paper")
    config = TimeMarkConfig(pair[1], profile="paper")
    [ids] = sample(pair, tokens=500, watermarking_config=config)
    lease_windows(world, pair[1], profile="paper")
    assert windows(world, ids) == [START + 2 * MINUTE]
    config.flush()
    world.end_hold()
    [finding] = world.verify(ids).findings
    assert (finding.verdict, finding.receipt_format) == ("attested", 2)


def test_a_pipeline_and_the_prompt_is_no_part_of_the_mark(world, distilgpt2, marking):
    model, tokenizer = distilgpt2
    arguments = marking(tokenizer)
    prompt = "I typed these words myself, slowly, and no model had any part in choosing them. " * 2
    generator = pipeline("text-generation", model=model, tokenizer=tokenizer)
    options = FREELY | {"min_new_tokens": 90, "max_new_tokens": 90}
    [result] = generator(prompt.strip(), **options, **arguments)
    flush(arguments)
    world.end_hold()
    whole = result["generated_text"]
    assert windows(world, whole.removeprefix(prompt.strip())) == [START]
    assert world.verify(whole).findings[0].attested_spans[0][0] >= len(prompt) - 1


def test_a_chat_template_with_a_streamer(world, distilgpt2):
    tokenizer = distilgpt2[1]
    template = "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}Once upon a time"
    chat = [{"role": "user", "content": "Tell me a story."}]
    prompt = tokenizer.apply_chat_template(chat, chat_template=template, tokenize=False)
    streamer = TextIteratorStreamer(tokenizer, skip_prompt=True)
    write(distilgpt2, [prompt], streamer=streamer, watermarking_config=TimeMarkConfig(tokenizer))
    assert windows(world, "".join(streamer)) == [START]


@pytest.mark.slow
def test_one_object_serves_many_calls_and_threads(world, distilgpt2, marking):
    arguments = marking(distilgpt2[1])
    [first] = write(distilgpt2, **arguments)
    world.clock.advance(60)
    # The second call's prompt has the first one's output and a new turn, as in a chat.
    prompts = [[f"{PROMPTS[0]}{first}\n\nAnd then?"], PROMPTS[:1], PROMPTS[:1]]
    with ThreadPoolExecutor(3) as pool:
        later = list(pool.map(lambda prompt: write(distilgpt2, prompt, 100, **arguments), prompts))
    assert windows(world, first) == [START]
    assert [windows(world, text) for [text] in later] == [[START + MINUTE]] * 3


@pytest.mark.parametrize(
    "settings", [{"top_k": 3}, {"top_p": 0.3, "top_k": 0}, {"temperature": 0.01}]
)
def test_the_users_temperature_and_truncation_hold(distilgpt2, marking, settings):
    model, tokenizer = distilgpt2
    output = model.generate(
        **tokenizer(PROMPTS[:1] * 4, return_tensors="pt"),
        **marking(tokenizer) | settings,
        do_sample=True,
        max_new_tokens=15,
        output_logits=True,
        return_dict_in_generate=True,
    )
    chances = torch.stack(output.logits, dim=1).softmax(dim=2)
    assert chances.min() > 0, "the raw logits must stay raw"
    chosen = chances.gather(2, output.sequences[:, -15:, None])
    better = chances > chosen
    if "top_p" in settings:
        assert 0 < (chances * better).sum(dim=2).max() < 0.3
    elif "top_k" in settings:
        assert better.sum(dim=2).max() == 2
    else:
        assert (chosen / chances.amax(dim=2, keepdim=True)).min() > 0.9


@pytest.mark.slow
def test_a_bfloat16_model(world, distilgpt2):
    model, tokenizer = distilgpt2
    halved = copy.deepcopy(model).bfloat16(), tokenizer
    [text] = write(halved, watermarking_config=TimeMarkConfig(tokenizer))
    assert windows(world, text) == [START]


def test_the_padding_of_rows_that_end_early_is_no_part_of_their_text(distilgpt2):
    config = TimeMarkConfig(distilgpt2[1])
    seen = []
    construct = config.construct_processor
    config.construct_processor = lambda *sizes: seen.append(construct(*sizes)) or seen[0]
    stop = {"stop_strings": [" the"], "tokenizer": distilgpt2[1], "min_new_tokens": 0}
    rows = sample(distilgpt2, PROMPTS * 2, tokens=40, watermarking_config=config, **stop)
    written = [[token for token in row if token != distilgpt2[1].pad_token_id] for row in rows]
    assert len({len(row) for row in written}) > 1
    for generation, row in zip(seen[0].generations, written, strict=True):
        tokens, foreseen = generation.snapshot()
        assert [*tokens, *foreseen.tokens] == row


def test_greedy_output_is_left_as_it_is_with_a_warning(distilgpt2, marking):
    plain = sample(distilgpt2, tokens=8, do_sample=False)
    for greedy in ({"do_sample": False}, {"top_k": 1}):
        with pytest.warns(UserWarning, match="NOT MARKED"):
            assert sample(distilgpt2, tokens=8, **greedy, **marking(distilgpt2[1])) == plain


def test_greedy_temperature_marks_greedy_requests(world, distilgpt2):
    config = TimeMarkConfig(distilgpt2[1], greedy_temperature=1.0)
    [text] = write(distilgpt2, do_sample=False, watermarking_config=config)
    assert windows(world, text) == [START]


def test_modes_that_cannot_be_marked_are_refused(distilgpt2, marking):
    modes = [
        {"num_beams": 2},
        {"num_beams": 2, "do_sample": False},
        {"assistant_model": distilgpt2[0]},
        {"prompt_lookup_num_tokens": 2},
    ]
    for mode in modes:
        with pytest.raises(ConfigurationError, match=r"cannot mark (beam|assisted)"):
            sample(distilgpt2, tokens=5, min_new_tokens=None, **mode, **marking(distilgpt2[1]))


def test_another_models_tokenizer_is_noticed(distilgpt2, flan_t5):
    with pytest.raises(ConfigurationError, match="model's own tokenizer"):
        sample(flan_t5, tokens=2, watermarking_config=TimeMarkConfig(distilgpt2[1]))
    with pytest.warns(UserWarning, match="model's own tokenizer"):
        sample(distilgpt2, tokens=2, watermarking_config=TimeMarkConfig(flan_t5[1]))
    with pytest.raises(ConfigurationError, match="fast tokenizer"):
        TimeMarkConfig("distilgpt2")


def test_a_wrapped_processor_is_refused_since_it_would_run_before_the_temperature(distilgpt2):
    processor = TimeMarkLogitsProcessor(distilgpt2[1])
    with pytest.raises(ConfigurationError, match="final logits"):
        sample(distilgpt2, tokens=2, logits_processor=[lambda ids, scores: processor(ids, scores)])


def test_a_loop_of_ones_own_with_bfloat16_logits_wider_than_the_tokenizer(world, distilgpt2):
    tokenizer = distilgpt2[1]
    processor = TimeMarkLogitsProcessor(tokenizer)
    words = [i for word, i in sorted(tokenizer.vocab.items()) if word[0] == "Ġ" and word.isalpha()]
    logits = torch.full((1, len(tokenizer) + 47), -torch.inf, dtype=torch.bfloat16)
    logits[0, [*words[::100], *range(len(tokenizer), len(tokenizer) + 20)]] = 0
    for minute in range(2):
        ids = torch.tensor([[464]])
        for _ in range(60):
            ids = torch.cat([ids, processor(ids, logits).argmax(dim=1, keepdim=True)], dim=1)
        assert ids.max() >= len(tokenizer)
        assert windows(world, tokenizer.decode(ids[0, 1:])) == [START + minute * MINUTE]
        world.clock.advance(60)


def test_the_verifier_needs_none_of_the_generators_settings(world, distilgpt2):
    config = TimeMarkConfig(distilgpt2[1], strength=1.5)
    [text] = write(distilgpt2, temperature=0.9, top_p=0.95, watermarking_config=config)
    assert windows(world, f"A Title\n\n{text.strip()}") == [START]


def test_a_generation_config_holds_no_secret_and_never_loses_the_mark_quietly(distilgpt2, tmp_path):
    config = TimeMarkConfig(distilgpt2[1])
    generation_config = GenerationConfig(do_sample=True, watermarking_config=config)
    assert copy.deepcopy(generation_config).watermarking_config is config
    generation_config.save_pretrained(tmp_path)
    saved = json.loads((tmp_path / "generation_config.json").read_text())["watermarking_config"]
    assert saved == dict(config) == {"timemark": 1, "profile": "robust", "strength": 1}
    assert len(repr(config)) < 100
    with pytest.raises(TypeError, match="unexpected keyword"):
        GenerationConfig.from_pretrained(tmp_path)
    with pytest.raises(TypeError, match="holds keys"):
        pickle.dumps(config)


def test_one_call_starts_an_exporter(distilgpt2):
    port = start_metrics_server(0)

    def steps():
        lines = httpx2.get(f"http://127.0.0.1:{port}/metrics").text.splitlines()
        return float(
            next(x for x in lines if x.startswith("timemark_step_seconds_count")).split()[1]
        )

    before = steps()
    sample(distilgpt2, tokens=5, watermarking_config=TimeMarkConfig(distilgpt2[1]))
    assert steps() - before == 5
    with pytest.raises(ConfigurationError, match="another port"):
        start_metrics_server(port)
