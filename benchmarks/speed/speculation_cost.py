"""How often a real engine accepts drafts, for marked requests and for those that opt out."""

from pathlib import Path
from typing import Any

from scipy import stats
from transformers import AutoTokenizer

from tests.timemark_vllm.launcher import CHAT_MODEL, Engine, run_program

TARGET = "HuggingFaceTB/SmolLM2-360M-Instruct"
SAMPLING = {"temperature": 0.7, "max_tokens": 80}
QUESTIONS = (
    "How do I keep basil alive indoors?",
    "Why is the sky blue?",
    "Write a short note that asks my landlord to mend the heating.",
    "What should I see in Lisbon in two days?",
    "Explain what a mortgage is.",
    "Write a Python function that reverses a string, and explain it.",
    "Give me three ideas for a quick dinner.",
    "What is the difference between weather and climate?",
)
REPEATS = 3
METHODS = {
    "draft_model": {"model": CHAT_MODEL},
    "ngram": {"prompt_lookup_min": 1, "prompt_lookup_max": 3},
}


def _share(rounds: list[dict[str, Any]]) -> dict[str, Any]:
    accepted, drafted = (int(sum(part[key] for part in rounds)) for key in ("accepted", "drafted"))
    interval = stats.binomtest(accepted, drafted).proportion_ci()
    shares = {"share": accepted / drafted, "low": interval.low, "high": interval.high}
    return {"accepted": accepted, "drafted": drafted} | {k: round(v, 3) for k, v in shares.items()}


def measure(scratch: Path, device: str) -> dict[str, Any]:
    template = AutoTokenizer.from_pretrained(TARGET).apply_chat_template
    prompts = [
        template([{"role": "user", "content": text}], tokenize=False, add_generation_prompt=True)
        for text in QUESTIONS
    ]
    kinds = {"marked": SAMPLING, "unmarked": SAMPLING | {"extra_args": {"timemark": "off"}}}
    rounds = {
        f"{kind} {repeat}": [(prompt, params) for prompt in prompts]
        for repeat in range(REPEATS)
        for kind, params in kinds.items()
    }
    results = {}
    for method, options in METHODS.items():
        # With one draft a step, the share accepted is the chance that a draft is right.
        speculation = {"method": method, "num_speculative_tokens": 1} | options
        task = {"engine": {"model": TARGET, "speculative_config": speculation}, "rounds": rounds}
        report = run_program(
            "speculating_program.py",
            task,
            scratch,
            Engine("0.35", "V2", async_scheduling=True),
            {"TIMEMARK_ALLOW_OPT_OUT": "true"},
        )
        results[method] = {
            kind: _share([report[f"{kind} {repeat}"] for repeat in range(REPEATS)])
            for kind in kinds
        }
    return results
