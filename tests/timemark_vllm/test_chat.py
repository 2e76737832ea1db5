"""A chat model behind `/v1/chat/completions`. Each answer is dated from what the client got."""

import json
import time

import pytest

from tests.timemark_vllm.checks import seal_real_time
from tests.timemark_vllm.launcher import CHAT_MODEL, MARKED, NO_COMPILING, Engine, serve

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]

TOOLS = ("--enable-auto-tool-choice", "--tool-call-parser=hermes")
# Small models are curt or endless, so the schema sets the letter's length.
# vLLM holds the pattern against the JSON's source, in which a line end is an escape.
PATTERN = r"^Dear Anna,\\n\\n([A-Z][a-z]{1,8}( [a-z]{2,9}){11}\. ){4}$"
LETTER = {"type": "string", "pattern": PATTERN}
SEND = {
    "name": "send_letter",
    "strict": True,
    "parameters": {
        "type": "object",
        "properties": {"body": LETTER},
        "required": ["body"],
        "additionalProperties": False,
    },
}


def converse(chat):
    def ask(messages, **options):
        options = {"max_tokens": 90, "extra_body": {"min_tokens": 70}} | options
        return chat.create(model=CHAT_MODEL, messages=messages, **options)

    # The server answers this stream while it is asked for the call.
    turns = [{"role": "user", "content": "How do I keep basil alive indoors?"}]
    stream = ask(turns, stream=True, temperature=0.7, top_p=0.9)
    calling = ask(
        [{"role": "user", "content": "Write to Anna and invite her to dinner on Friday."}],
        tools=[{"type": "function", "function": SEND}],
        tool_choice={"type": "function", "function": {"name": SEND["name"]}},
        max_tokens=600,
        extra_body={},
    )
    [call] = calling.choices[0].message.tool_calls
    streamed = "".join(chunk.choices[0].delta.content or "" for chunk in stream)

    turns.append({"role": "assistant", "content": streamed})
    turns.append({"role": "user", "content": "Thanks. Now tell me about the history of Lisbon."})
    return {
        "streamed": streamed,
        "tool call": json.loads(call.function.arguments)["body"],
        "greedy": ask(turns, temperature=0).choices[0].message.content,
    }


def test_a_conversation_is_dated_although_the_server_stops_right_after_it(world):
    patience = {"VLLM_WORKER_SHUTDOWN_TIMEOUT_SECONDS": "50"}  # the machine may be busy
    environment = NO_COMPILING | patience | {"TIMEMARK_HOME": str(world.home)}
    engine, arguments = Engine("0.32", "V1", True), (*MARKED, *TOOLS, "--max-model-len=1024")
    log = world.home / "vllm.log"
    with serve(log, arguments, model=CHAT_MODEL, engine=engine, environment=environment) as server:
        started = time.time()
        answers = converse(server.client().chat.completions)
    seal_real_time(world)

    for kind, text in answers.items():
        verdict = world.verify(text)
        dated = [*verdict.findings, *verdict.records]
        assert dated, (kind, text)
        assert sum(end - start for part in dated for start, end in part.attested_spans) > (
            0.9 * len(text)
        ), (kind, text)
        for part in dated:
            assert started < part.window_end.timestamp() < time.time() + 60
    assert world.verify(answers["greedy"]).records[0].complete
