"""Run the speed benchmarks. A part that has finished is not run again, unless it is named."""

import argparse
import importlib
import json
import os
import tempfile
from pathlib import Path

PARTS = (
    *("step", "receipts", "transformers", "vllm", "speculation", "memory"),
    *("search", "providers", "scaling"),
)
BENCHMARKS = Path(__file__).parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--device", default="cpu", help="for step and transformers, such as cuda")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in [name for name in os.environ if name.startswith("TIMEMARK_")]:
        del os.environ[name]

    suffix = "" if arguments.device == "cpu" else f"-{arguments.device}"
    for part in arguments.parts or PARTS:
        done = BENCHMARKS / "work" / f"speed-{part}{suffix}.done"
        if done.exists() and not arguments.parts:
            continue
        module = importlib.import_module(f"benchmarks.speed.{part}_cost")
        with tempfile.TemporaryDirectory() as scratch:
            result = json.dumps(module.measure(Path(scratch), arguments.device), indent=1)
        print(part, result, flush=True)
        (BENCHMARKS / "results" / f"speed-{part}{suffix}.json").write_text(result + "\n")
        done.parent.mkdir(exist_ok=True)
        done.touch()


if __name__ == "__main__":
    main()
