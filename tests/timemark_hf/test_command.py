"""`timemark-hf` and the demo, as processes on the real clock."""

import json
import os
import re
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.support import CHAT, GPT2, T5, command
from timemark import InputError
from timemark_hf._generate import Request, generate_text


def request(**changes):
    unset = dict.fromkeys(("max_new_tokens", "temperature", "top_p", "save_token_ids"))
    return Request(**{"model": GPT2, "prompt": "Hello", "min_new_tokens": 0} | unset | changes)


@pytest.mark.slow
def test_from_an_empty_home_to_a_date(tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"TIMEMARK_HOME": str(tmp_path / "new")}}
    began = time.time()
    made = command(
        *("timemark-hf", "generate", "--model", T5, "--prompt", "Write a story about a harbour."),
        *("--min-new-tokens", 150, "--max-new-tokens", 150, "--save-token-ids", "ids.json"),
        *("--temperature", 1.3),
        **options,
    )
    assert made.returncode == 0, made.stderr
    assert "150 tokens. The text will be datable" in made.stderr
    assert "tokens." not in made.stdout
    for arguments in (["-"], ["ids.json", "--token-ids"]):
        done = command("timemark-verify", "--json", *arguments, input=made.stdout, **options)
        [finding] = json.loads(done.stdout)["findings"]
        assert (
            began - 60 < datetime.fromisoformat(finding["window_start"]).timestamp() < time.time()
        )


@pytest.mark.slow
def test_the_demo(tmp_path):
    demo = Path(__file__).parents[2] / "scripts" / "demo.py"
    done = subprocess.run(
        [sys.executable, demo], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    for name in ("sampled", "greedy"):
        dated = r"(ATTESTED|ON RECORD)( \(.*\))?$" if name == "sampled" else r"ON RECORD$"
        for file in (f"{name}.txt", f"{name}.json"):
            assert re.search(f"(?m)^{file}: {dated}", done.stdout), done.stdout
        assert "<h1" in (tmp_path / "demo-output" / f"{name}.html").read_text("utf-8")
    assert re.search(r"(?m)^edited.txt: ON RECORD \(.*unsealed text", done.stdout)
    assert done.stdout.count("The bundle holds") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--temperature -1", "must be 0, for greedy text, or"),
        ("--top-p 1.5", "at most 1"),
        ("--min-new-tokens 9 --max-new-tokens 8", "more than --max-new-tokens"),
        ("--profile paper --strength 1.2", "no effect on the paper profile"),
    ],
)
def test_bad_arguments(arguments, message):
    done = command("timemark-hf", "generate", "--model", GPT2, "--prompt", "a", *arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_missing_model_and_too_long_a_text(tmp_path):
    with pytest.raises(InputError, match="Cannot load the model"):
        generate_text(request(model=str(tmp_path)), {})
    with pytest.raises(InputError, match="at most 1,023 new tokens"):
        generate_text(request(max_new_tokens=2000), {})


def test_it_says_when_a_text_will_not_be_datable(capsys):
    generate_text(request(max_new_tokens=5), {})
    assert "may NOT be datable" in capsys.readouterr().err


def test_a_greedy_chat_answer_is_said_to_be_on_record_and_is(world, capsys):
    question = "Why is the sky blue?"
    asked = request(model=CHAT, prompt=question, chat=True, temperature=0, max_new_tokens=48)
    generate_text(asked, {})
    answer, said = capsys.readouterr()
    assert "datable by its record, but not by a mark" in said
    assert question not in answer
    [record] = world.verify(answer).records
    assert record.spans == ((0, len(answer.strip())),)


def test_a_model_with_no_chat_template_cannot_be_asked_through_one():
    with pytest.raises(InputError, match="no chat template"):
        generate_text(request(chat=True), {})
