"""One worker's part in a step. The first rank holds the keys and picks; the others copy it.

Every rank of a tensor-parallel group samples for itself, and vLLM never compares the results.
"""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from torch import Tensor
from vllm.config import VllmConfig
from vllm.distributed import get_tp_group
from vllm.tokenizers import cached_tokenizer_from_config
from vllm.utils.gpu_sync_debug import gpu_sync_allowed

from timemark._sampling import leave_only
from timemark._shared import ConfigurationError
from timemark_vllm import _admission, _metrics_relay

if TYPE_CHECKING:
    from timemark_vllm._leader import Leader
    from timemark_vllm._picker import Picker

Batch = TypeVar("Batch")

_log = logging.getLogger("vllm.timemark")


class Rank(Generic[Batch]):
    def __init__(self, config: VllmConfig, new_batch: "Callable[[Picker], Batch]") -> None:
        self._group = get_tp_group()
        self._leader = _lead(config, new_batch) if self._group.rank_in_group == 0 else None

    def note(self, change: Callable[[Batch], None]) -> None:
        if self._leader:
            self._leader.attempt(change)

    def mark(self, logits: Tensor, pick: Callable[[Batch], list[int]]) -> Tensor:
        with gpu_sync_allowed():
            tokens = self._leader.attempt(pick) if self._leader else None
        tokens = self._group.broadcast_object(tokens, src=0)
        return logits if tokens is None else leave_only(logits, tokens)


def _lead(config: VllmConfig, new_batch: "Callable[[Picker], Batch]") -> "Leader[Batch]":
    # Importing these creates the metrics, which no other process may report.
    from keyservice._provider import EngineMarker, metrics
    from timemark_vllm._leader import Leader
    from timemark_vllm._picker import Picker

    settings = _admission.settings()
    marker = EngineMarker(_tokenizer_json(config), settings)
    marker.tend()  # so that the first snapshot already shows the key
    _metrics_relay.publish(metrics, engine=config.parallel_config.data_parallel_index)
    custody = "a key service" if settings.url else f"the embedded authority in {settings.home}"
    _log.info("TimeMark is marking with the %s profile and keys from %s", settings.profile, custody)
    return Leader(new_batch(Picker(marker)))


def _tokenizer_json(config: VllmConfig) -> str:
    backend = getattr(cached_tokenizer_from_config(config.model_config), "backend_tokenizer", None)
    if backend is None:
        raise ConfigurationError(
            "TimeMark needs a tokenizer that can be saved as tokenizer.json, and this one cannot. "
            "Use --tokenizer-mode hf, with --tokenizer if the model itself has no such file."
        )
    return str(backend.to_str())
