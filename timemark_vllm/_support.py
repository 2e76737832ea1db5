"""Refuses, at start-up, every set-up in which the mark is not known to be right."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from timemark._shared import ConfigurationError
from timemark_vllm._flag import NAME, names_timemark

if TYPE_CHECKING:
    from vllm.config import VllmConfig

_OLDEST, _NEWEST = (0, 32), (0, 35)


def check_version(version: str) -> None:
    release = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if not _OLDEST <= release <= _NEWEST:
        supported = "{}.{} to {}.{}".format(*_OLDEST, *_NEWEST)
        raise ConfigurationError(
            f"TimeMark supports vLLM {supported}, and this is {version}. Install one of those."
        )


def check_config(config: "VllmConfig", *, rust_front_end: bool) -> None:
    if reasons := list(_obstacles(config, rust_front_end)):
        raise ConfigurationError(f"TimeMark cannot mark on this server. {' '.join(reasons)}")


def _obstacles(config: "VllmConfig", rust_front_end: bool) -> Iterator[str]:
    model, parallel = config.model_config, config.parallel_config
    if config.speculative_config is not None:
        yield "Speculative decoding emits tokens that were not picked: drop --speculative-config."
    if config.watermark_config is not None:
        yield "vLLM's own watermark would have no choice left to mark: drop --watermark-config."
    if parallel.enable_batch_sharded_sampling:
        yield (
            "Batch-sharded sampling hides rows from the rank that holds the keys: "
            "drop --enable-batch-sharded-sampling."
        )
    if parallel.pipeline_parallel_size > 1:
        yield "Pipeline parallelism is untested: use --tensor-parallel-size instead."
    if parallel.prefill_context_parallel_size > 1:
        yield (
            "With prefill context parallelism, ranks could pick different tokens: "
            "drop --prefill-context-parallel-size."
        )
    if model.runner_type != "generate" or model.is_diffusion:
        yield "This model does not write one token after another: drop --logits-processor timemark."
    if model.enable_trace_replay:
        yield "Trace replay lets a client dictate its output: drop --enable-trace-replay."
    if model.logprobs_mode.startswith("processed"):
        yield "Processed log-probabilities would show only the pick: drop --logprobs-mode."
    if model.skip_tokenizer_init:
        yield "The mark is made on text, which needs the tokenizer: drop --skip-tokenizer-init."
    if model.logits_processors[-1] != NAME or names_timemark(model.logits_processors[:-1]):
        yield "A later logits processor would see only the pick: name timemark once, and last."
    if config.device_config.device_type == "tpu":
        yield "vLLM runs no logits processor on a TPU: use another device."
    if rust_front_end:
        yield "The Rust front end skips the checks on requests: unset VLLM_USE_RUST_FRONTEND."
