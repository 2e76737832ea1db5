"""The class that vLLM's V1 model runner loads."""

from typing import TYPE_CHECKING

import torch
from vllm import SamplingParams
from vllm.config import VllmConfig
from vllm.v1.sample.logits_processor import BatchUpdate, LogitsProcessor

from timemark_vllm._admission import admit
from timemark_vllm._rank import Rank

if TYPE_CHECKING:
    from timemark_vllm._picker import Picker
    from timemark_vllm._v1.batch import Batch


class Processor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: VllmConfig, device: torch.device, is_pin_memory: bool) -> None:
        def new_batch(picker: "Picker") -> "Batch":
            from timemark_vllm._v1.batch import Batch  # for the first rank only

            return Batch(picker)

        self._rank = Rank(vllm_config, new_batch)

    @classmethod
    def validate_params(cls, sampling_params: SamplingParams) -> None:
        admit(sampling_params)

    def is_argmax_invariant(self) -> bool:
        """Greedy rows are left alone. Saying so also places this after penalties and min-p."""
        return True

    def update_state(self, batch_update: BatchUpdate | None) -> None:
        self._rank.note(lambda batch: batch.update(batch_update))

    def apply(self, logits: torch.Tensor) -> torch.Tensor:
        return self._rank.mark(logits, lambda batch: batch.pick(logits))
