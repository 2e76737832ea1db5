"""False warnings on ordinary documents, and verdicts on a folder of difficult ones.

    python -m benchmarks.documents [--cases FOLDER] [--keep FOLDER]

The ordinary documents are this project's own pages and a sampler of everyday formatting, as pandoc,
LibreOffice and Chromium write them. FOLDER holds `expected.json`, `documents/`, the authority that
sealed their texts in `home/`, and chat models' answers in `answers/`, which join the ordinary ones.
"""

import argparse
import gzip
import json
import random
import re
import shutil
import tempfile
from collections import Counter, defaultdict
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

from tests.verify_cli.documents import programs
from tests.verify_cli.documents.samples import SAMPLER
from timemark import InputError
from verify_cli import verify
from verify_cli._documents import Document
from verify_cli._files import load_document

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results" / "documents.json"
ANSWERS_A_DOCUMENT = 5
DOCUMENTS_A_MODEL = 3


def markdown_sources(cases: Path | None) -> dict[str, str]:
    sources = {page.stem: page.read_text("utf-8") for page in sorted(ROOT.glob("docs/*.md"))}
    sources["sampler"] = SAMPLER
    for model, path in enumerate(sorted(cases.glob("answers/*.json.gz")) if cases else ()):
        answers = [answer["output"] for answer in json.loads(gzip.decompress(path.read_bytes()))]
        chance = random.Random(model)
        for number in range(DOCUMENTS_A_MODEL):
            sources[f"answers-{model}-{number}"] = "\n\n".join(
                chance.sample(answers, ANSWERS_A_DOCUMENT)
            )
    # Pictures that the pages link to are not at hand.
    return {name: re.sub(r"!\[[^\]]*\]\([^)]*\)", "", text) for name, text in sources.items()}


def write_ordinary(sources: dict[str, str], folder: Path) -> None:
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


def words(document: Document) -> list[str]:
    return re.findall(r"[^\W\d_]+", document.text)


def measure_ordinary(sources: dict[str, str], folder: Path) -> dict[str, Any]:
    """`in_order` is the share of the words of pandoc's DOCX that a format gives in their order."""
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name in sources:
        reference = words(load_document(str(folder / "pandoc" / f"{name}.docx")))
        for path in sorted(folder.glob(f"*/{name}.*")):
            if not path.is_file():
                continue
            document = load_document(str(path))
            matcher = SequenceMatcher(None, reference, words(document), autojunk=False)
            totals[f"{path.parent.name} {path.suffix[1:]}"].update(
                files=1,
                warned=bool(document.warnings),
                words=len(reference),
                in_order=sum(block.size for block in matcher.get_matching_blocks()),
            )
            for warning in document.warnings[:3]:
                print(f"{path.parent.name}/{path.name}: {warning.kind}: {warning.message}")
    return {
        route: dict(counts) | {"in_order": round(counts["in_order"] / counts["words"], 4)}
        for route, counts in totals.items()
    }


def judge_case(case: dict[str, str], cases: Path, home: Path, *, ocr: bool) -> dict[str, Any]:
    try:
        document = load_document(str(cases / "documents" / case["file"]), ocr=ocr)
    except InputError as error:
        return {"refused": str(error), "right": case["kind"] == "unread"}
    verdict = document.explain(verify(document.text, home=home))
    findings, warnings = verdict.findings, verdict.warnings
    share = max((finding.attested_share for finding in findings), default=0)
    kinds = sorted({warning.kind for warning in warnings})
    right = {
        "honest": share >= 0.95 or (bool(findings) and "retyped" in kinds),
        "differs": share < 1 or any(warning.changes_reading for warning in warnings),
        "unread": share >= 0.95 or "unread" in kinds or (bool(findings) and "ocr" in kinds),
    }[case["kind"]]
    return {"attested": round(share, 3), "warnings": kinds, "right": right}


def measure_cases(cases: Path, folder: Path) -> dict[str, Any]:
    home = shutil.copytree(cases / "home", folder / "home", dirs_exist_ok=True)
    for path in home.rglob("*"):
        path.chmod(0o700)
    results = {}
    for case in json.loads((cases / "expected.json").read_text("utf-8")):
        for ocr in (False, True) if "scan" in case["file"] else (False,):
            name = case["file"] + " --ocr" * ocr
            results[name] = {"kind": case["kind"]} | judge_case(case, cases, home, ocr=ocr)
            print(name, results[name])
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--keep", type=Path, help="write the documents here, and reuse them")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        sources = markdown_sources(options.cases)
        write_ordinary(sources, folder)
        results = {"ordinary": measure_ordinary(sources, folder)}
        if options.cases:
            results["cases"] = measure_cases(options.cases, Path(scratch))
    RESULTS.write_text(json.dumps(results, indent=1) + "\n", "utf-8")
    print(json.dumps(results["ordinary"], indent=1))


if __name__ == "__main__":
    main()
