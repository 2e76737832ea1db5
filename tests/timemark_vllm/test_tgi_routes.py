"""TGI's routes over a scripted /v1/completions, for what a real model cannot be made to do."""

import json
from types import SimpleNamespace

import pytest
from starlette.applications import Starlette
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import JSONResponse, StreamingResponse
from starlette.routing import Route
from starlette.testclient import TestClient

from timemark_vllm import TGIRoutes

PIECES = [b"<end>", b"Hi", b" caf", b"\xc3", b"\xa9"]
TOKENIZER = SimpleNamespace(
    all_special_ids=[0],
    decode=lambda ids, **_: b"".join(PIECES[i] for i in ids).decode(errors="replace"),
)


def chunk(text, ids, **more):
    logprobs = {"token_logprobs": [-1.0] * len(ids)}
    return {"choices": [{"text": text, "token_ids": ids, "logprobs": logprobs, **more}]}


CAFE = [chunk(" caf", [2, 3], prompt_token_ids=[1]), chunk("é", [4, 0], finish_reason="stop")]


def client_of(chunks, processors=("timemark",), root_path=""):
    async def models(_request):
        return JSONResponse({"data": [{"id": "model", "max_model_len": 9}]})

    async def completions(request):
        app.state.asked = await request.json()
        stream = "".join(f"data: {json.dumps(each)}\n\n" for each in chunks) + "data: [DONE]\n\n"
        return StreamingResponse(stream[at : at + 7] for at in range(0, len(stream), 7))

    app = Starlette(
        routes=[
            Route("/v1/models", models),
            Route("/v1/completions", completions, methods=["POST"]),
        ]
    )
    app.add_middleware(CORSMiddleware, allow_origins=["*"])
    app.add_middleware(TGIRoutes)
    app.state.args = SimpleNamespace(logits_processors=processors)
    app.state.engine_client = SimpleNamespace(renderer=SimpleNamespace(tokenizer=TOKENIZER))
    return TestClient(app, root_path=root_path)


def events_in(response):
    return [json.loads(line.removeprefix("data:")) for line in response.text.split("\n\n") if line]


def test_a_stream_has_an_event_for_each_token_and_keeps_characters_whole():
    body = {"inputs": "Hi", "parameters": {"details": True, "return_full_text": True}}
    events = events_in(client_of(CAFE).post("/generate_stream", json=body))
    assert [(e["index"], e["token"]["text"], e["token"]["special"]) for e in events] == [
        (1, " caf", False),
        (2, "", False),
        (3, "é", False),
        (4, "<end>", True),
    ]
    assert [event["generated_text"] for event in events] == [None, None, None, "Hi café"]
    assert events[-1]["details"] == {
        "finish_reason": "eos_token",
        "generated_tokens": 4,
        "input_length": 1,
        "seed": None,
    }


def test_the_root_answers_with_a_list_and_generate_with_an_object():
    client = client_of(CAFE)
    assert client.post("/", json={"inputs": "Hi"}).json() == [{"generated_text": " café"}]
    body = {"inputs": "Hi", "parameters": None}
    assert client.post("/generate", json=body).json() == {"generated_text": " café"}


@pytest.mark.parametrize(
    ("parameters", "temperature"),
    [
        ({}, 0),
        ({"do_sample": False, "temperature": 1.0, "watermark": False}, 0),
        ({"do_sample": True}, 1),
        ({"temperature": 0.5}, 0.5),
        ({"top_k": 5}, 1),
        ({"top_p": 0.5}, 1),
    ],
)
def test_it_samples_when_tgi_would(parameters, temperature):
    client = client_of(CAFE)
    client.post("/", json={"inputs": "Hi", "parameters": parameters})
    assert client.app.state.asked["temperature"] == temperature


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"best_of": 2}, "best_of"),
        ({"typical_p": 0.5}, "typical_p"),
        ({"temperature": 0}, "temperature"),
        ({"max_new_tokens": "many"}, "max_new_tokens"),
        ({"vllm_xargs": {"timemark": "off"}}, "vllm_xargs"),
        ({"grammar": {"type": "lark", "value": "x"}}, "grammar"),
        ({"decoder_input_details": True}, "decoder_input_details"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(parameters, name):
    body = {"inputs": "Hi", "parameters": parameters}
    response = client_of(CAFE).post("/generate_stream", json=body)
    assert (response.status_code, response.json()["error_type"]) == (422, "validation")
    assert name in response.json()["error"]


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"\xff", b'{"inputs": ""}'])
def test_a_malformed_body_is_a_validation_error(body):
    response = client_of(CAFE).post("/generate", content=body)
    assert (response.status_code, response.json()["error_type"]) == (422, "validation")


def test_an_error_before_the_first_token_sets_the_status_and_a_later_one_ends_the_stream():
    error = {"error": {"message": "No key", "code": 503}}
    expected = {"error": "No key", "error_type": "overloaded"}
    early = client_of([error]).post("/generate_stream", json={"inputs": "Hi"})
    assert (early.status_code, early.json()) == (503, expected)
    late = client_of([CAFE[0], error]).post("/generate_stream", json={"inputs": "Hi"})
    assert (late.status_code, events_in(late)[-1]) == (200, expected)


def test_half_an_answer_is_not_passed_off_as_a_whole_one():
    response = client_of(CAFE[:1]).post("/generate", json={"inputs": "Hi"})
    assert (response.status_code, response.json()["error_type"]) == (500, "generation")


def test_a_server_that_does_not_mark_says_so():
    response = client_of(CAFE, processors=None).post("/", json={"inputs": "Hi"})
    assert response.status_code == 503
    assert "--logits-processor timemark" in response.json()["error"]


def test_the_servers_root_path_and_cors_rules_apply():
    response = client_of(CAFE, root_path="/llm").get("/llm/info", headers={"origin": "http://a"})
    assert response.json()["max_total_tokens"] == 9
    assert response.headers["access-control-allow-origin"] == "*"
