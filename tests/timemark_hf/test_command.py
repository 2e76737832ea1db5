"""`timemark-hf` and the demo, as processes on the real clock."""

import json
import os
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.support import GPT2, T5, command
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
    for line in ("unmarked.txt: NO MARK FOUND", "marked.txt: ATTESTED", "The bundle holds"):
        assert line in done.stdout
    assert "<h1>Attested</h1>" in (tmp_path / "demo-output" / "report.html").read_text("utf-8")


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
