"""Ordinary documents: how many draw a warning, and how much of their text is attested.

    python -m benchmarks.documents [--answers FOLDER] [--keep FOLDER]

Markdown texts are sealed, and then converted by pandoc, LibreOffice and Chromium. The texts are a
sampler of everyday formatting, and chat models' answers from AlpacaEval's `*.json.gz` in FOLDER.
"""

import argparse
import gzip
import json
import random
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from tests.support import World
from tests.verify_cli.documents import programs
from tests.verify_cli.documents.files import unattested
from tests.verify_cli.documents.samples import ANSWER, SAMPLER
from timemark._text import visible_words
from verify_cli._files import load_document

RESULTS = Path(__file__).parent / "results" / "documents.json"
ANSWERS_A_DOCUMENT = 5
DOCUMENTS_A_MODEL = 5


def markdown_sources(folder: Path | None, seed: int) -> dict[str, str]:
    sources = {"sampler": SAMPLER, "answer": ANSWER}
    chance = random.Random(seed)
    for model, path in enumerate(sorted(folder.glob("*.json.gz")) if folder else ()):
        answers = [answer["output"] for answer in json.loads(gzip.decompress(path.read_bytes()))]
        # pandoc would fetch the pictures that an answer links to.
        answers = [text for text in answers if "![" not in text and "<img" not in text]
        for number in range(DOCUMENTS_A_MODEL):
            chosen = chance.sample(answers, ANSWERS_A_DOCUMENT)
            sources[f"answers-{model}-{number}"] = "\n\n".join(chosen)
    return sources


def convert(sources: dict[str, str], folder: Path) -> None:
    """One folder for each program. Files that are there already are kept."""
    pandoc, office, chromium = (folder / name for name in ("pandoc", "libreoffice", "chromium"))
    for each in (pandoc, office, chromium):
        each.mkdir(parents=True, exist_ok=True)
    for name, text in sources.items():
        for suffix in ("docx", "odt", "rtf", "html"):
            if not (target := pandoc / f"{name}.{suffix}").exists():
                programs.convert_with_pandoc(text, target)
        if not (target := chromium / f"{name}.pdf").exists():
            programs.print_with_chromium(pandoc / f"{name}.html", target)
    for origin, suffixes in (("docx", ("odt", "rtf", "html", "pdf")), ("odt", ("docx",))):
        for suffix in suffixes:
            missing = [name for name in sources if not (office / f"{name}.{suffix}").exists()]
            if missing:
                originals = [pandoc / f"{name}.{origin}" for name in missing]
                programs.save_with_libreoffice(originals, suffix, folder / "profile", office)


def measure(sources: dict[str, str], folder: Path, world: World) -> dict[str, Any]:
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name in sources:
        for path in filter(Path.is_file, sorted(folder.glob(f"*/{name}.*"))):
            document = load_document(str(path))
            verdict = document.explain(world.verify(document.text))
            missed = unattested(document.text, verdict)
            # `retyped` only explains a passage that did not match.
            alarms = [
                w.message for w in verdict.warnings if w.changes_reading or w.kind != "retyped"
            ]
            totals[f"{path.parent.name} {path.suffix[1:]}"].update(
                files=1,
                warned=bool(alarms),
                words=visible_words(document.text),
                unattested=sum(map(visible_words, missed)),
            )
            for remark in (*alarms, *missed):
                print(f"{path.parent.name}/{path.name}: {remark[:200]!r}")
    return {
        route: dict(counts) | {"attested": round(1 - counts["unattested"] / counts["words"], 4)}
        for route, counts in totals.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--answers", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="chooses the answers")
    parser.add_argument("--keep", type=Path, help="write the documents here, and reuse them")
    options = parser.parse_args()
    sources = markdown_sources(options.answers, options.seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        convert(sources, folder)
        world = World(Path(scratch) / "home")
        for text in sources.values():
            world.say(text)
        world.end_hold()
        results = json.dumps(measure(sources, folder, world), indent=1)
    RESULTS.write_text(results + "\n", "utf-8")
    print(results)


if __name__ == "__main__":
    main()
