"""One worker's part in a step. The first rank holds the keys and picks; the others copy it.

Every rank of a tensor-parallel group samples for itself, and vLLM never compares the results.
"""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

import torch
from torch import Tensor
from vllm.config import VllmConfig
from vllm.distributed import get_tp_group
from vllm.tokenizers import cached_tokenizer_from_config
from vllm.utils.gpu_sync_debug import gpu_sync_allowed

from timemark._sampling import NO_TOKEN, Truncate, leave_only
from timemark_vllm import _admission, _agreement, _metrics_relay
from timemark_vllm._tokenizer import tokenizer_json

if TYPE_CHECKING:
    from keyservice._provider import EngineMarker
    from timemark_vllm._leader import Leader

Batch = TypeVar("Batch")

_log = logging.getLogger("vllm.timemark")


class Rank(Generic[Batch]):
    """The host path waits for the device, which VLLM_GPU_SYNC_CHECK must not take for a fault."""

    def __init__(self, config: VllmConfig, new_batch: "Callable[[EngineMarker], Batch]") -> None:
        self._group = get_tp_group()
        self._leader = _lead(config, new_batch) if self._group.rank_in_group == 0 else None

    def note(self, change: Callable[[Batch], None]) -> None:
        if self._leader:
            with gpu_sync_allowed():
                self._leader.attempt(change)

    def mark(self, logits: Tensor, pick: Callable[[Batch], Tensor]) -> Tensor:
        with gpu_sync_allowed():
            tokens = self._leader.attempt(pick) if self._leader else None
            if tokens is None:
                tokens = logits.new_full((len(logits),), NO_TOKEN, dtype=torch.int32)
            return leave_only(logits, self._group.broadcast(tokens, src=0))


def engine_truncation(device: torch.device) -> Truncate | None:
    """vLLM's own top-k and top-p. On a CPU they sort all of a row, and ours is faster."""
    from vllm.v1.sample.ops.topk_topp_sampler import apply_top_k_top_p

    return None if device.type == "cpu" else apply_top_k_top_p


def _lead(config: VllmConfig, new_batch: "Callable[[EngineMarker], Batch]") -> "Leader[Batch]":
    # Importing these creates the metrics, which no other process may report.
    from keyservice._provider import EngineMarker, metrics
    from timemark_vllm._leader import Leader

    settings = _admission.settings()
    _agreement.confirm(config, settings)
    tokenizer = tokenizer_json(cached_tokenizer_from_config(config.model_config))
    marker = EngineMarker(tokenizer, settings, offload=True)
    leader = Leader(new_batch(marker))
    marker.tend()  # so that the first snapshot already shows the key
    _metrics_relay.publish(metrics, engine=config.parallel_config.data_parallel_index)
    custody = "a key service" if settings.url else f"the embedded authority in {settings.home}"
    _log.info("TimeMark is marking with the %s profile and keys from %s", settings.profile, custody)
    return leader
