"""What a run is made with, and where it keeps its work."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Options:
    model: Annotated[str, "a causal model with a tokenizer.json"] = "distilbert/distilgpt2"
    device: Annotated[str, "such as cuda"] = "cpu"
    batch: Annotated[int, "texts generated at once"] = 100
    medium: Annotated[float, "the temperature of the medium operating point"] = 0.58
    low: Annotated[float, "the temperature of the low operating point"] = 0.3
    paper_texts: Annotated[int, "marked texts, and as many unmarked; the paper has 800"] = 200
    texts: Annotated[int, "texts in a cell of the evidence table"] = 100
    peer_texts: Annotated[int, "texts for each other watermark"] = 20
    tuning_texts: Annotated[int, "texts at each operating point"] = 60
    observed_texts: Annotated[int, "texts of one window that the imitator sees"] = 300
    forged_texts: Annotated[int, "texts for each setting of the imitator"] = 20
    other_windows: Annotated[int, "wrong keys tried on each text"] = 500
    year_texts: Annotated[int, "texts that are searched for in every window of a year"] = 3
    vllm_python: Annotated[Path, "an interpreter that has vLLM"] = ROOT / ".venv-vllm/bin/python"
    work: Annotated[Path, "generated texts, from which a run resumes"] = ROOT / "benchmarks/work"
    results: Annotated[Path, "summaries"] = ROOT / "benchmarks/results"
    figures: Annotated[Path, "plots"] = ROOT / "docs/figures"
