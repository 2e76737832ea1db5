"""A chat model's answers at their natural length, through the transformers adapter."""

import json
import shutil
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from benchmarks.evidence.estimates import Summary, quantiles, share
from benchmarks.year import MINUTES_IN_A_YEAR
from tests.support import World
from timemark_hf import TimeMarkConfig, _session

QUESTIONS = Path(__file__).with_name("questions.txt").read_text("utf-8").splitlines()
SETTINGS = {
    "temperature 0.7, top-p 0.9": {"do_sample": True, "temperature": 0.7, "top_p": 0.9, "top_k": 0},
    "temperature 0.2": {"do_sample": True, "temperature": 0.2, "top_k": 0},
    "greedy": {"do_sample": False},
}
_BATCH = 25
_MOST_TOKENS = 512
_FEWEST_WORDS = 40


def run(options: Namespace) -> Summary:
    summary: Summary = {"model": options.model, "most_tokens": _MOST_TOKENS}
    for number, (name, setting) in enumerate(SETTINGS.items()):
        log = options.work / f"chat-{options.model.replace('/', '-')}-{number}.json"
        if not log.exists():
            log.write_text(json.dumps(_answer_and_date(options, setting, seed=number)))
        rows = json.loads(log.read_text())
        long = [row for row in rows if row["words"] >= _FEWEST_WORDS]
        summary[name] = {
            "answers": len(rows),
            "words": quantiles([row["words"] for row in rows]),
            "cut_short": sum(row["is_cut_short"] for row in rows),
            **{by: share([row[by] for row in long]) for by in ("mark", "record_only", "dated")},
            "any_length_dated": share([row["dated"] for row in rows]),
            "wrong_windows": sum(row["other_windows"] for row in rows),
        }
    return summary


def _answer_and_date(options: Namespace, setting: dict[str, Any], seed: int) -> list[dict]:
    home: Path = options.work / "chat-home"
    shutil.rmtree(home, ignore_errors=True)
    world = World(home, seed)
    tokenizer = AutoTokenizer.from_pretrained(options.model, padding_side="left")
    model = AutoModelForCausalLM.from_pretrained(options.model, dtype=torch.bfloat16)
    with mock.patch.object(_session, "_shared_marker", return_value=world.marker(options.model)):
        marking = TimeMarkConfig(tokenizer)
    warnings.filterwarnings("ignore", "TimeMark cannot mark greedy")

    rows = []
    for first in range(0, len(QUESTIONS), _BATCH):
        chats = [[{"role": "user", "content": text}] for text in QUESTIONS[first : first + _BATCH]]
        inputs = tokenizer.apply_chat_template(
            chats, add_generation_prompt=True, padding=True, return_tensors="pt", return_dict=True
        )
        output = model.generate(
            **inputs, **setting, max_new_tokens=_MOST_TOKENS, watermarking_config=marking
        )
        marking.flush()
        for ids in output[:, inputs["input_ids"].shape[1] :].tolist():
            text = tokenizer.decode(ids, skip_special_tokens=True)
            is_cut_short = tokenizer.eos_token_id not in ids
            rows.append(
                {"text": text, "window": world.clock.now() // 60 * 60, "is_cut_short": is_cut_short}
            )
        world.clock.advance(60)
    world.end_hold()
    return [row | _date(world, row) for row in rows]


def _date(world: World, row: dict) -> dict:
    # The same bound for each key as a search of a year of minutes has.
    windows = -(-len(QUESTIONS) // _BATCH)
    verdict = world.verify(row["text"], max_error=1e-9 * windows / MINUTES_IN_A_YEAR)
    marks, records = (
        [one.window_start.timestamp() == row["window"] for one in found]
        for found in (verdict.findings, verdict.records)
    )
    return {
        "words": len(row["text"].split()),
        "mark": any(marks),
        "record_only": any(records) and not any(marks),
        "dated": any(marks + records),
        "other_windows": (marks + records).count(False),
    }
