"""TGI's two clients, unchanged, against a marked vLLM server."""

import httpx2
import pytest
from huggingface_hub import InferenceClient
from huggingface_hub.errors import ValidationError

from tests.timemark_vllm.launcher import API_KEY, MODEL, VENV
from tests.timemark_vllm.live.site import LIVELY, PROMPT, TOKENS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]

# TGI has no min_tokens, so a grammar keeps this small model from stopping early.
WORDS = r"( [a-z]{2,9}){80}"


@pytest.fixture
def hub(site):
    return InferenceClient(site.server.url, provider="hf-inference", token=API_KEY, timeout=600)


@pytest.fixture
def text_generation(monkeypatch):
    monkeypatch.syspath_prepend(VENV / "clients")
    import text_generation

    return text_generation


@pytest.fixture
def client(site, text_generation):
    headers = {"Authorization": f"Bearer {API_KEY}"}
    return text_generation.Client(site.server.url, headers=headers, timeout=600)


def test_a_stream_is_marked_although_its_client_sends_watermark_false(
    site, client, text_generation
):
    grammar = text_generation.types.Grammar(type="regex", value=WORDS)
    options = {"do_sample": True, "max_new_tokens": TOKENS, "grammar": grammar, "watermark": False}
    *_, last = events = list(client.generate_stream(PROMPT, **options, **LIVELY))
    assert (last.details.finish_reason, last.details.generated_tokens) == ("length", TOKENS)
    assert "".join(event.token.text for event in events) == last.generated_text
    site.assert_attested(last.generated_text)


def test_details_describe_the_prompt_the_tokens_and_their_rivals(client):
    answer = client.generate(
        "One two three four five",
        max_new_tokens=4,
        truncate=3,
        decoder_input_details=True,
        top_n_tokens=2,
    )
    details = answer.details
    assert [token.text for token in details.prefill] == [" three", " four", " five"]
    assert [token.logprob is None for token in details.prefill] == [True, False, False]
    assert "".join(t.text for t in details.tokens if not t.special) == answer.generated_text
    assert [len(rivals) for rivals in details.top_tokens] == [2] * details.generated_tokens
    for token, (best, second) in zip(details.tokens, details.top_tokens, strict=True):
        assert best.logprob >= max(second.logprob, token.logprob)


def test_the_hub_client_generates_streams_and_stops(hub):
    grammar = {"type": "regex", "value": " one two three"}
    assert hub.text_generation("Count:", grammar=grammar, max_new_tokens=30) == " one two three"
    pieces = hub.text_generation("Count:", grammar=grammar, max_new_tokens=30, stream=True)
    assert "".join(pieces) == " one two three<|endoftext|>"
    stopped = hub.text_generation(
        "Count:", grammar=grammar, stop=["two"], details=True, return_full_text=True
    )
    assert stopped.generated_text == "Count: one two"
    assert stopped.details.finish_reason == "stop_sequence"


def test_errors_reach_both_clients_as_their_own_exceptions(hub, client, text_generation):
    with pytest.raises(ValidationError, match="typical_p"):
        hub.text_generation(PROMPT, typical_p=0.5)
    with pytest.raises(text_generation.errors.ValidationError, match="512"):
        list(client.generate_stream(PROMPT, max_new_tokens=5000))


def test_info_names_the_model(hub):
    info = hub.get_endpoint_info()
    assert (info["model_id"], info["max_total_tokens"]) == (MODEL, 512)


@pytest.mark.parametrize(
    "route", ["POST /", "POST /generate", "POST /generate_stream", "GET /info"]
)
def test_every_route_needs_the_servers_api_key(site, route):
    method, path = route.split()

    def status(key):
        body = {"inputs": PROMPT, "parameters": {"max_new_tokens": 1}}
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        url = site.server.url + path
        return httpx2.request(method, url, json=body, headers=headers, timeout=600).status_code

    assert [status(None), status("wrong"), status(API_KEY)] == [401, 401, 200]
