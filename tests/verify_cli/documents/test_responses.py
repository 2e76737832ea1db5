import json

import pytest

from tests.verify_cli.documents.files import read, refusal


def events(*values, line_end="\n"):
    lines = [": keep-alive", *(f"event: x\ndata: {json.dumps(value)}" for value in values)]
    return "\n\n".join([*lines, "data: [DONE]\n\n"]).replace("\n", line_end)


def json_lines(*values):
    return "".join(f"{json.dumps(value)}\n" for value in values)


def chat(*texts):
    choices = [{"index": i, "message": {"content": text}} for i, text in enumerate(texts)]
    return {"id": "a", "choices": choices}


def delta(index, text, finish_reason=None):
    choice = {"index": index, "delta": {"content": text}, "finish_reason": finish_reason}
    return {"id": "a", "choices": [choice]}


def token(text, whole=None, special=False):
    return {"token": {"text": text, "special": special}, "generated_text": whole}


def output(*texts):
    items = [{"type": "message", "content": [{"type": "output_text", "text": t}]} for t in texts]
    return {"object": "response", "instructions": "Prompt", "output": items, "error": None}


def output_delta(item, text):
    return {"type": "response.output_text.delta", "item_id": item, "delta": text}


_DELTAS = [delta(0, "On"), delta(1, "Tw"), delta(0, "e", "stop"), delta(1, "o"), {"choices": []}]
_OUTPUT_DELTAS = [output_delta("a", "On"), output_delta("a", "e"), output_delta("b", "Two")]
_PROMPTED = {"generated_text": "Prompt One", "details": {"tokens": [{"text": "One"}]}}
SAVED = {
    "completions": json.dumps({"choices": [{"text": "One"}, {"text": "Two"}]}, indent=2),
    "chat": json.dumps(chat("One", "Two")),
    "chat in parts": json.dumps(chat([{"type": "text", "text": "One"}], None, "Two")),
    "reasoning": json.dumps({"choices": [{"message": {"reasoning": "One", "content": "Two"}}]}),
    "JSON Lines": json_lines(chat("One"), chat("Two")),
    "batch": json_lines(*({"response": {"body": chat(text)}} for text in ("One", "Two"))),
    "curl -i": f"HTTP/1.1 200 OK\r\nServer: x\r\n\r\n{json.dumps(chat('One', 'Two'))}",
    "chat stream": events(*_DELTAS),
    "chat stream, CRLF": events(*_DELTAS, line_end="\r\n"),
    "chat stream, CR": events(*_DELTAS, line_end="\r"),
    "chunks as JSON Lines": json_lines(*_DELTAS),
    "interrupted stream": json_lines(*_DELTAS) + 'data: {"choi',
    "event of two lines": 'data: {"choices":\ndata: [{"text": "One"}, {"text": "Two"}]}\n\n',
    "two streams": events(delta(0, "One", "stop")) + events(delta(0, "Two")),
    "responses": json.dumps(output("One", "Two")),
    "responses stream": events(
        {"type": "response.created", "response": output()},
        *_OUTPUT_DELTAS,
        {"type": "response.output_text.done", "item_id": "b", "text": "Two"},
        {"type": "response.completed", "response": output("One", "Two")},
    ),
    "unfinished responses stream": events(*_OUTPUT_DELTAS),
    "TGI": json.dumps([_PROMPTED, {"generated_text": "Two"}]),
    "TGI best of": json.dumps(
        {"generated_text": "One", "details": {"best_of_sequences": [{"generated_text": "Two"}]}}
    ),
    "TGI stream": events(token("On"), token("e"), token("</s>", "One", True), token("Two", "Two")),
}


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
@pytest.mark.parametrize("case", SAVED)
def test_only_generated_text_with_a_paragraph_for_each_choice(case, codec):
    assert read(SAVED[case].encode(codec)) == "One\n\nTwo"


@pytest.mark.parametrize("frame", ["```json\n{}\n```\n", "// saved on Monday\n{}"])
def test_a_response_pasted_with_its_frame(frame):
    saved = frame.format(json.dumps(chat("One")))
    assert read(saved, "saved.json") == "One"
    assert read(saved, "notes.md") == saved


def test_halves_of_a_character_are_joined_or_replaced():
    assert read(events(delta(0, "\ud83d"), delta(0, "\ude00 \ud83d"))) == "😀 \ufffd"


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (json.dumps(chat("One"))[:-5], "damaged"),
        (json_lines(chat("One")) + "{broken\n" + json_lines(chat("Two")), "line 2"),
        (json.dumps({"error": {"message": "overloaded"}}), "is an error"),
        (json.dumps(chat(None)), "no generated text"),
        (json.dumps({"messages": [{"role": "user", "content": "Prompt"}]}), "not an OpenAI or TGI"),
    ],
)
def test_refusals_name_the_cause(saved, cause):
    assert cause in refusal(saved, "saved.json")
