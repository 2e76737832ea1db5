"""Run `python -m benchmarks.records [PART...]`."""

import argparse
import json
from pathlib import Path

from benchmarks.evidence.options import ROOT
from benchmarks.records import answers, chat, scale

PARTS = {"chat": chat.run, "answers": answers.run, "scale": scale.run}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-135M-Instruct")
    parser.add_argument("--answers", type=Path, help="a folder of AlpacaEval outputs, as .json.gz")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth of those answers")
    parser.add_argument("--passages", type=int, default=20_000_000, help="in the index")
    parser.add_argument("--work", type=Path, default=ROOT / "benchmarks/work/records")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks/results")
    options = parser.parse_args()
    if set(options.parts) - PARTS.keys() or ("answers" in options.parts and not options.answers):
        parser.error("the parts are chat, scale, and answers with --answers")
    options.work.mkdir(parents=True, exist_ok=True)
    for name in options.parts or [part for part in PARTS if part != "answers" or options.answers]:
        summary = json.dumps(PARTS[name](options), indent=1)
        (options.results / f"records-{name}.json").write_text(summary + "\n")
        print(name, summary, flush=True)


if __name__ == "__main__":
    main()
