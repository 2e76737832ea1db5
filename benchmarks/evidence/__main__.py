"""Run the evidence benchmarks: python -m benchmarks.evidence [PART ...]."""

import argparse
import importlib
import json
from dataclasses import fields
from typing import get_args

from benchmarks.evidence.options import Options

PARTS = ("tuning", "paper", "table", "lengths", "mixed", "peers", "imitation")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.evidence", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    for option in fields(Options):
        kind, meaning = get_args(option.type)
        parser.add_argument(
            "--" + option.name.replace("_", "-"),
            type=kind,
            default=option.default,
            help=meaning + " (default %(default)s)",
        )
    arguments = vars(parser.parse_args())
    parts = arguments.pop("parts") or PARTS
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"{unknown[0]} is not one of: {', '.join(PARTS)}")
    options = Options(**arguments)
    for folder in (options.results, options.figures):
        folder.mkdir(parents=True, exist_ok=True)
    for part in parts:
        summary = importlib.import_module(f"benchmarks.evidence.{part}").run(options)
        file = options.results / f"evidence-{part}.json"
        summary = {"model": options.model, "device": options.device} | summary
        file.write_text(json.dumps(summary, indent=1) + "\n")
        print(file)


if __name__ == "__main__":
    main()
