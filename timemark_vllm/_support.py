"""Refuses, at start-up, every set-up in which the mark is not known to be right."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from keyservice._shared import Settings
from timemark._shared import ConfigurationError
from timemark_vllm._flag import NAME, names_timemark

if TYPE_CHECKING:
    from vllm.config import VllmConfig

_OLDEST, _NEWEST = (0, 32), (0, 35)
# With one token left in a row, these accept a draft exactly if it is that token.
_FAITHFUL_REJECTION = ("standard", "block", "fly")


def check_version(version: str) -> None:
    release = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if not _OLDEST <= release <= _NEWEST:
        supported = "{}.{} to {}.{}".format(*_OLDEST, *_NEWEST)
        raise ConfigurationError(
            f"TimeMark supports vLLM {supported}, and this is {version}. Install one of those."
        )


def check_config(config: "VllmConfig", settings: Settings, *, rust_front_end: bool) -> None:
    reasons = list(_obstacles(config, rust_front_end))
    if settings.step_path == "device" and (reason := _needs_host(config, settings)):
        reasons.append(f"{reason}: set TIMEMARK_STEP_PATH to auto or host.")
    if reasons:
        raise ConfigurationError(f"TimeMark cannot mark on this server. {' '.join(reasons)}")


def uses_v2(config: "VllmConfig") -> bool:
    """vLLM 0.32 has two model runners, each with its own interface. Later releases keep V2."""
    return bool(getattr(config, "use_v2_model_runner", True))


def picks_on_device(config: "VllmConfig", settings: Settings) -> bool:
    if settings.step_path != "auto":
        return settings.step_path == "device"
    return config.device_config.device_type == "cuda" and not _needs_host(config, settings)


def _needs_host(config: "VllmConfig", settings: Settings) -> str | None:
    if not uses_v2(config):
        return "The device path needs the V2 model runner"
    if settings.profile != "robust":
        return "The device path has only the robust profile"
    if config.model_config.enable_sleep_mode:
        return "Sleep mode would discard the device path's tables, and save its keys"
    if config.device_config.device_type not in ("cuda", "cpu"):
        return "The device path needs an NVIDIA or AMD GPU"
    return None


def _obstacles(config: "VllmConfig", rust_front_end: bool) -> Iterator[str]:
    model, parallel = config.model_config, config.parallel_config
    if (speculation := config.speculative_config) is not None:
        if not uses_v2(config):
            yield (
                "The V1 model runner runs no logits processor with speculative decoding: "
                "set VLLM_USE_V2_MODEL_RUNNER=1, with a method that V2 has."
            )
        if speculation.rejection_sample_method not in _FAITHFUL_REJECTION:
            yield (
                f"Rejection sampling by {speculation.rejection_sample_method!r} emits drafts that "
                "were not picked: drop rejection_sample_method from --speculative-config."
            )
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
