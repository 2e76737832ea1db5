"""Chat exports, other services' responses, tool calls and notebooks."""

import json

import pytest

from tests.verify_cli.documents.files import labelled, load, read
from tests.verify_cli.documents.test_responses import events, json_lines

PROMPT = "Please write two words for me, one after the other."


def turns(role_key, user, model, text_key, **more):
    pairs = ((user, PROMPT), (model, "One"), (user, PROMPT), (model, "Two"))
    return [{role_key: role, text_key: text, **more} for role, text in pairs]


def block(index, **delta):
    return {"type": "content_block_delta", "index": index, "delta": delta}


def candidate(text, **more):
    return {"candidates": [{"content": {"role": "model", "parts": [{"text": text}]}, **more}]}


def call(arguments, **more):
    return {"index": 0, "function": {"name": "send", "arguments": arguments}, **more}


_CHAT = turns("role", "user", "assistant", "content")
_BLOCKS = [
    {"type": "thinking", "thinking": "One", "signature": "x"},
    {"type": "text", "text": "Two"},
]
_ARGUMENTS = json.dumps({"to": "One", "copies": 2, "body": ["Two"]})
SAVED = {
    "ChatGPT": [
        {
            "create_time": 1.5,
            "mapping": {
                str(n): {
                    "message": {"author": {"role": t["role"]}, "content": {"parts": [t["content"]]}}
                }
                for n, t in enumerate(_CHAT)
            },
        }
    ],
    "Claude": [
        {"uuid": "a", "chat_messages": [{"sender": "assistant", "text": "Two", "content": _BLOCKS}]}
    ],
    "Open WebUI": [
        {
            "created_at": 1,
            "chat": {"messages": _CHAT, "history": {"messages": dict(enumerate(_CHAT))}},
        }
    ],
    "AI Studio": {"chunkedPrompt": {"chunks": turns("role", "user", "model", "text")}},
    "Google Takeout": [{"safeHtmlItem": [{"html": f"<p>{text}</p>"}]} for text in ("One", "Two")],
    "LibreChat": {"messages": turns("isCreatedByUser", True, False, "text", createdAt="now")},
    "ShareGPT": {"model": "a", "conversations": turns("from", "human", "gpt", "value")},
    "LangChain": [{"type": "ai", "data": {"content": text}} for text in ("One", "Two")]
    + [{"usage": 1}],
    "replies as a tree": {
        "uuid": "a",
        **_CHAT[1],
        "children": [{**_CHAT[2], "children": [_CHAT[3]]}],
    },
    "Anthropic": {"role": "assistant", "content": _BLOCKS, "stop_reason": "end_turn"},
    "Anthropic tool": {
        "role": "assistant",
        "model": "a",
        "content": [{"input": json.loads(_ARGUMENTS)}],
    },
    "Anthropic stream": events(
        {"type": "message_start", "message": {"role": "assistant", "content": []}},
        *(block(0, thinking="On"), block(0, thinking="e"), block(0, signature="x")),
        *(block(1, partial_json='{"a": "T'), block(1, partial_json='w\\u006f"}')),
        {"type": "message_delta", "delta": {"stop_reason": "tool_use"}},
    ),
    "Bedrock": {
        "output": {"message": {"role": "assistant", "content": [{"text": "One"}, {"text": "Two"}]}},
        "stopReason": "end",
    },
    "Gemini": [candidate("One", finishReason="STOP"), candidate("Two", finishReason="STOP")],
    "Gemini stream": events(
        candidate("On"), candidate("e\n\nT"), candidate("wo", finishReason="STOP")
    ),
    "Ollama": json_lines(*({"response": t, "done": t in ("e", "Two")} for t in ("On", "e", "Two"))),
    "Ollama chat": json_lines(
        *(
            {"message": {"role": "assistant", "content": t}, "done": not t}
            for t in ("On", "e", "", "Two")
        )
    ),
    "llama.cpp": events(*({"content": t, "stop": t in ("e", "Two")} for t in ("On", "e", "Two"))),
    "SGLang": [{"text": text, "meta_info": {}} for text in ("One", "Two")],
    "a log of requests": {
        "request": {"messages": _CHAT[:1]},
        "reply": {"choices": [{"text": text, "finish_reason": "stop"} for text in ("One", "Two")]},
    },
    "tool call": {"choices": [{"message": {"content": None, "tool_calls": [call(_ARGUMENTS)]}}]},
    "streamed tool call": events(
        *({"choices": [{"delta": {"tool_calls": [call(piece)]}}]} for piece in _ARGUMENTS)
    ),
    "Responses tool call": {"object": "response", "output": [{"arguments": _ARGUMENTS}]},
}


@pytest.mark.parametrize("name", ["saved.json", "-"])
@pytest.mark.parametrize("case", SAVED)
def test_only_the_models_words_and_each_once(case, name):
    saved = SAVED[case]
    document = load(saved if isinstance(saved, str) else json.dumps(saved), name)
    assert (document.text, document.warnings) == ("One\n\nTwo", ())


def test_messages_are_parts_and_prompts_are_accounted_for():
    document = load(json.dumps(_CHAT), "chat.json")
    assert labelled(document) == [("message 1", "One"), ("message 2", "Two")]
    [hint] = document.hints
    assert hint.kind == "unread"
    assert PROMPT in hint.message


def test_a_dialogue_that_a_model_wrote_as_json_is_itself_the_text():
    assert read(json.dumps(_CHAT), "answer.md") == json.dumps(_CHAT)


def test_text_after_a_response_is_named():
    [warning] = load(json.dumps(SAVED["Anthropic"]) + PROMPT).warnings
    assert warning.kind == "unread"


def test_a_notebook():
    outputs = [
        {"text": ["\x1b[1mPrin"]},
        {"text": "ted\x1b[0m"},
        {"data": {"text/plain": "'It\\'s\\nso'"}},
        {"data": {"text/plain": "Not shown", "text/html": ["<b>Shown</b>"]}},
    ]
    cells = [{"source": ["# One\n", "Two"]}, {"source": "run()", "outputs": outputs}]
    document = load(json.dumps({"cells": cells, "nbformat": 4}))
    assert [(label, text.strip()) for label, text in labelled(document)] == [
        *(("cell 1", "# One\nTwo"), ("cell 2", "run()"), ("cell 2, output", "Printed")),
        *(("cell 2, output", "It's\nso"), ("cell 2, output", "Shown")),
    ]
