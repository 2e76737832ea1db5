"""A vLLM plugin that makes a CPU server behave like a GPU one. For tests only."""

import os

import numpy as np
import torch


def install():
    if os.environ.get("VLLM_USE_V2_MODEL_RUNNER") == "1":
        _replace_kernels()
        _widen_rejection_blocks()
    _schedule_as_on_a_gpu()
    _wait_without_spinning()


def _replace_kernels():
    """Triton's interpreter needs up to a second a token for three of these, and fails on two."""
    from vllm.v1.sample.ops import topk_topp_sampler
    from vllm.v1.worker.gpu.sample import sampler, states
    from vllm.v1.worker.gpu.spec_decode.ngram.speculator import NgramGPUSpeculator
    from vllm.v1.worker.gpu.structured_outputs import StructuredOutputsWorker

    topk_topp_sampler.HAS_TRITON = False
    sampler.gumbel_sample = _gumbel_sample
    states.apply_temperature = _apply_temperature
    StructuredOutputsWorker.apply_grammar_bitmask = _apply_grammar
    NgramGPUSpeculator.propose = _propose_ngrams


def _widen_rejection_blocks():
    """The kernels that judge drafts stay vLLM's own, but take a whole row at a time."""
    from vllm.v1.worker.gpu.spec_decode.rejection_sampler_utils import rejection_sample

    code = rejection_sample.__code__
    constants = tuple(1 << 16 if value in (1024, 8192) else value for value in code.co_consts)
    rejection_sample.__code__ = code.replace(co_consts=constants)


def _apply_temperature(logits, slots, temperatures):
    rows = temperatures[slots.long()]
    logits /= torch.where(rows == 0, 1, rows)[:, None]


def _propose_ngrams(self, batch, *_args, **_kwargs):
    """What followed the longest earlier match of each text's end, or else its last token."""
    state, count = self.req_states, self.num_speculative_steps
    for row, slot in enumerate(batch.idx_mapping.tolist()):
        text = state.all_token_ids.gpu[slot, : state.total_len.gpu[slot]].tolist()
        matches = (
            text[end : end + count]
            for size in range(self.max_n, self.min_n - 1, -1)
            for end in range(len(text) - 1, size - 1, -1)
            if text[end - size : end] == text[-size:]
        )
        self.drafts[row] = torch.tensor([*next(matches, []), *(text[-1:] or [0]) * count][:count])
    return self.drafts[: batch.num_reqs]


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
