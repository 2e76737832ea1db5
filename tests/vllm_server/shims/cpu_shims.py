"""A vLLM plugin that makes a CPU server behave like a GPU one. For tests only."""

import os

import torch


def install():
    if os.environ.get("VLLM_USE_V2_MODEL_RUNNER") == "1":
        _avoid_slow_kernels()
    _schedule_as_on_a_gpu()


def _avoid_slow_kernels():
    """Triton's interpreter needs a second a token for kernels that span the vocabulary."""
    from vllm.v1.sample.ops import topk_topp_sampler
    from vllm.v1.worker.gpu.sample import sampler

    topk_topp_sampler.HAS_TRITON = False
    sampler.gumbel_sample = _gumbel_sample


def _gumbel_sample(logits, slots, temperatures, *_args, **_kwargs):
    noise = -torch.empty_like(logits, dtype=torch.float32).exponential_().log()
    is_random = temperatures[slots.long()].ne(0).unsqueeze(1)
    return torch.where(is_random, logits + noise, logits).argmax(dim=-1)


def _schedule_as_on_a_gpu():
    """The CPU platform turns async scheduling off, and gives even a lone worker its own process."""
    from vllm.platforms.cpu import CpuPlatform

    update_config = CpuPlatform.check_and_update_config

    def update_config_then_restore(config):
        executor = config.parallel_config.distributed_executor_backend
        update_config(config)
        config.parallel_config.distributed_executor_backend = executor
        config.scheduler_config.async_scheduling = os.environ["SHIM_ASYNC_SCHEDULING"] == "1"

    CpuPlatform.check_and_update_config = staticmethod(update_config_then_restore)
