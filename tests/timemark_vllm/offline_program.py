"""Run in vLLM's environment by test_offline.py: uses `LLM` as a program would, and reports."""

import json
import sys
from pathlib import Path

from vllm import LLM, EngineArgs, SamplingParams

from timemark import ConfigurationError

NGRAM = {"method": "ngram", "num_speculative_tokens": 2}
SYNTHETIC = {"rejection_sample_method": "synthetic", "synthetic_acceptance_rates": [0.9, 0.8]}
REFUSED = {
    "speculative": {"speculative_config": NGRAM},
    "synthetic": {"speculative_config": NGRAM | SYNTHETIC},
    "watermark": {"watermark_config": {"key": 1}},
    "sharded": {"enable_batch_sharded_sampling": True, "tensor_parallel_size": 2},
}


def refusal(model, arguments):
    try:
        EngineArgs(model, logits_processors=["timemark"], **arguments).create_engine_config()
    except ConfigurationError as error:
        return str(error)
    return None


def logprobs_written_and_reread(llm, prompt):
    [answer] = llm.generate(prompt, SamplingParams(max_tokens=20, ignore_eos=True, logprobs=0))
    [written] = answer.outputs
    whole = {"prompt_token_ids": [*answer.prompt_token_ids, *written.token_ids]}
    [reread] = llm.generate(whole, SamplingParams(max_tokens=1, prompt_logprobs=0))
    return [
        [step[token].logprob for step, token in zip(steps, written.token_ids, strict=True)]
        for steps in (written.logprobs, reread.prompt_logprobs[-20:])
    ]


def main(task):
    model = task["model"]
    unflagged = EngineArgs(model).create_engine_config()
    report = {
        "processors_without_flag": unflagged.model_config.logits_processors,
        "modules_without_flag": sorted(m for m in sys.modules if m.startswith("timemark_vllm")),
        "refusals": {name: refusal(model, REFUSED[name]) for name in task["refusals"]},
    }
    llm = LLM(
        model,
        logits_processors=["timemark"],
        enforce_eager=True,
        kv_cache_memory_bytes=1 << 28,
        max_num_seqs=4,
        tensor_parallel_size=task["ranks"],
    )
    report["logprobs"] = logprobs_written_and_reread(llm, task["prompts"][0])
    # One object for several prompts, as programs often do.
    answers = llm.generate(task["prompts"], SamplingParams.from_optional(**task["params"]))
    report["outputs"] = [
        {"text": output.text, "token_ids": list(output.token_ids)}
        for answer in answers
        for output in answer.outputs
    ]
    Path(task["report"]).write_text(json.dumps(report))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
