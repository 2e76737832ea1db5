"""Run in vLLM's environment: has an engine that speculates answer rounds of requests."""

import asyncio
import json
import sys
from pathlib import Path

from prometheus_client import REGISTRY
from vllm import AsyncEngineArgs, SamplingParams
from vllm.engine.protocol import StreamingInput
from vllm.sampling_params import RequestOutputKind
from vllm.v1.engine.async_llm import AsyncLLM


def metric(name, **labels):
    samples = (sample for family in REGISTRY.collect() for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def drafts():
    return [metric(f"vllm:spec_decode_num_{kind}_tokens_total") for kind in ("draft", "accepted")]


async def answer(engine, name, prompt, params):
    async def chunks():
        for chunk in prompt:
            yield StreamingInput(chunk)

    given = chunks() if isinstance(prompt, list) else prompt
    params = SamplingParams.from_optional(**params, output_kind=RequestOutputKind.DELTA)
    parts = [part.outputs[0] async for part in engine.generate(given, params, name)]
    return {"text": "".join(p.text for p in parts), "tokens": sum(len(p.token_ids) for p in parts)}


async def main(task):
    arguments = AsyncEngineArgs(
        logits_processors=["timemark"],
        enforce_eager=True,
        kv_cache_memory_bytes=1 << 29,
        max_model_len=512,
        max_num_batched_tokens=512,
        max_num_seqs=8,
        **task["engine"],
    )
    engine, report = AsyncLLM.from_engine_args(arguments), {}
    for name, requests in task["rounds"].items():
        before = drafts()
        answers = await asyncio.gather(
            *(answer(engine, f"{name}{n}", *request) for n, request in enumerate(requests))
        )
        drafted, accepted = (now - then for now, then in zip(drafts(), before, strict=True))
        report[name] = {"answers": answers, "drafted": drafted, "accepted": accepted}

    await asyncio.sleep(3)  # for the worker's next snapshot
    names = "step_on_device", "step_fallbacks_total", "step_failures_total"
    report["metrics"] = {name: metric(f"timemark_{name}") for name in names}
    report["metrics"]["not_ours"] = metric("timemark_tokens_unmarked_total", reason="not_ours")
    report["metrics"]["marked"] = metric("timemark_tokens_marked_total")
    engine.shutdown(timeout=60)
    Path(task["report"]).write_text(json.dumps(report))


if __name__ == "__main__":
    asyncio.run(main(json.loads(sys.argv[1])))
