"""Production models' answers, put out as greedy text and then looked up."""

import gzip
import json
import re
import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from benchmarks.evidence.edits import edit
from benchmarks.evidence.estimates import Summary, share
from keyservice._authority import tables
from tests.support import CHAT, World
from timemark._shared import subtract_spans
from timemark._text import visible_words
from verify_cli._documents import read_document

_FEWEST_WORDS = 40
_FEWEST_WORDS_TO_EDIT = 150
_REPLACED_SHARE = 0.05


def run(options: Namespace) -> Summary:
    answers = [
        answer
        for file in sorted(options.answers.glob("*.json.gz"))
        for answer in json.loads(gzip.decompress(file.read_bytes()))[:: options.every]
    ]
    with tempfile.TemporaryDirectory() as home:
        world = World(Path(home))
        marker = world.marker(CHAT)
        tokens = 0
        # A window for each, so that a record's window names its answer.
        for answer in answers:
            answer["window"] = int(world.clock.now()) // 60 * 60
            world.say(answer["output"], answer["instruction"], marker)
            tokens += len(marker.deployment.vocabulary.encode(answer["output"])[0])
            world.clock.advance(60)
        world.end_hold()
        rows = _resumed(options.work / f"answers-{options.every}.jsonl", world, answers)
        cost = _cost(world, tokens)

    long = [row for row in rows if row["words"] >= _FEWEST_WORDS]
    summary: Summary = {"answers": len(rows), "tokens": tokens, **cost}
    for form in ("written", "html"):
        outcomes = ("on_record", "verbatim", "complete")
        summary[form] = {name: share([row[form][name] for row in long]) for name in outcomes}
    summary["replaced"] = share([row["replaced"]["on_record"] for row in rows if "replaced" in row])
    summary["any_length_on_record"] = share([row["written"]["on_record"] for row in rows])
    summary["coincidences"] = {
        name: sum(bool(row["written"][name]) for row in rows)
        for name in ("with_another_answer", "with_another_question")
    }
    return summary


def _resumed(log: Path, world: World, answers: list[dict]) -> list[dict]:
    rows = list(map(json.loads, log.read_text().splitlines())) if log.exists() else []
    questions = {answer["window"]: answer["instruction"] for answer in answers}
    for number in range(len(rows), len(answers)):
        answer = answers[number]
        text = answer["output"]
        forms = {"written": text, "html": _as_html(text)}
        if (words := len(text.split())) >= _FEWEST_WORDS_TO_EDIT:
            rng = np.random.default_rng(number)
            forms["replaced"] = edit(text, rng, ["replaced"], _REPLACED_SHARE)
        row = {name: _look_up(world, form, answer, questions) for name, form in forms.items()}
        rows.append({"words": words, **row})
        with log.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    return rows


def _as_html(markdown: str) -> str:
    """By another renderer than the provider's, and read back as a verifier would."""
    command = "pandoc", "--from=gfm", "--to=html", "--no-highlight"
    page = subprocess.check_output(command, input=markdown.encode())
    has_text = re.sub(rb"<[^>]*>", b"", page).strip()
    return (
        read_document(b"<!doctype html><meta charset=utf-8>" + page, "a.html").text
        if has_text
        else ""
    )


def _look_up(world: World, text: str, answer: dict, questions: dict[int, str]) -> dict:
    records = world.verify(text).records
    own = [record for record in records if record.window_start.timestamp() == answer["window"]]
    others = [int(r.window_start.timestamp()) for r in records if r not in own]
    # An earlier answer with all the same words is reported in its place.
    shown = own or [record for record in records if record.occurrences > 1]
    verbatim = [span for record in shown for span in record.verbatim_spans]
    rest = subtract_spans([(0, len(text))], verbatim)
    return {
        "on_record": bool(shown),
        "verbatim": bool(shown) and not any(visible_words(text[start:end]) for start, end in rest),
        "complete": any(record.complete for record in shown),
        "with_another_answer": bool(others) or any(record.occurrences > 1 for record in records),
        "with_another_question": any(questions[w] != answer["instruction"] for w in others),
    }


def _cost(world: World, tokens: int) -> Summary:
    batches = tables.chain_batches.c
    with world.authority.database.read() as connection:
        passages, content = connection.execute(
            sa.select(sa.func.sum(batches.passages), sa.func.sum(sa.func.length(batches.content)))
        ).one()
        tags = connection.scalar(sa.select(sa.func.count()).select_from(tables.tags))
        index = connection.scalar(sa.text("SELECT sum(pgsize) FROM dbstat WHERE name = 'tags'"))
    totals = {"passages": passages, "tags": tags, "batch_bytes": content, "index_bytes": index}
    return {"per_million_tokens": {name: round(n * 1e6 / tokens) for name, n in totals.items()}}
