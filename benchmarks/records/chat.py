"""A chat model's answers at their natural length."""

import json
import shutil
from argparse import Namespace
from pathlib import Path

from benchmarks.evidence.estimates import Summary, quantiles, share
from benchmarks.records.answering import MOST_TOKENS, ChatModel
from benchmarks.year import MINUTES_IN_A_YEAR
from tests.support import World

QUESTIONS = Path(__file__).with_name("questions.txt").read_text("utf-8").splitlines()
SETTINGS = {
    "temperature 0.7, top-p 0.9": {"temperature": 0.7, "top_p": 0.9},
    "temperature 0.2": {"temperature": 0.2},
    "greedy": {},
}
_HOLD_SECONDS = 3 * 3600
_FEWEST_WORDS = 40


def run(options: Namespace) -> Summary:
    summary: Summary = {"model": options.model, "most_tokens": MOST_TOKENS}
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


def _answer_and_date(options: Namespace, sampling: dict, seed: int) -> list[dict]:
    home: Path = options.work / "chat-home"
    shutil.rmtree(home, ignore_errors=True)
    world = World(home, seed, hold_seconds=_HOLD_SECONDS)
    model, marker = ChatModel(options.model), world.marker(options.model)
    # Each answer begins in a minute of its own, and keeps that key through the long hold.
    texts = {}
    for question in QUESTIONS:
        window = world.clock.now() // 60 * 60
        texts[window] = marker.begin(prompt=model.prompt(question), greedy=not sampling)
        world.clock.advance(60)
    model.answer(marker, list(texts.values()), sampling)
    world.end_hold()
    rows = [
        {
            "text": model.tokenizer.decode(text.tokens, skip_special_tokens=True),
            "window": window,
            "is_cut_short": not model.has_ended(text),
        }
        for window, text in texts.items()
    ]
    return [row | _date(world, row) for row in rows]


def _date(world: World, row: dict) -> dict:
    # The same bound for each key as a search of a year of minutes has.
    verdict = world.verify(row["text"], max_error=1e-9 * len(QUESTIONS) / MINUTES_IN_A_YEAR)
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
