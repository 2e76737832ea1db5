"""A vLLM plugin that makes a CPU server behave like a GPU one. For tests only."""

import os

import numpy as np
import torch


def install():
    if os.environ.get("VLLM_USE_V2_MODEL_RUNNER") == "1":
        _replace_kernels()
    _schedule_as_on_a_gpu()
    _wait_without_spinning()


def _replace_kernels():
    """Triton's interpreter needs a second a token for the first two, and fails on the third."""
    from vllm.v1.sample.ops import topk_topp_sampler
    from vllm.v1.worker.gpu.sample import sampler
    from vllm.v1.worker.gpu.structured_outputs import StructuredOutputsWorker

    topk_topp_sampler.HAS_TRITON = False
    sampler.gumbel_sample = _gumbel_sample
    StructuredOutputsWorker.apply_grammar_bitmask = _apply_grammar


def _apply_grammar(_worker, logits, batch, request_ids, bitmasks):
    for request_id, bitmask in zip(request_ids, bitmasks, strict=True):
        allowed = np.unpackbits(bitmask.view(np.uint8), bitorder="little")[: logits.shape[1]]
        logits[batch.req_ids.index(request_id), torch.from_numpy(allowed == 0)] = -torch.inf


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


def _wait_without_spinning():
    """Ranks that spin on shared memory starve each other when cores are few. Gloo blocks."""
    from vllm.distributed.device_communicators.cpu_communicator import CpuCommunicator

    CpuCommunicator._all_group_ranks_share_shm_group_name = lambda _self: False
