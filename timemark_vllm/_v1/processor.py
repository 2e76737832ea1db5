"""The class that vLLM's V1 model runner loads."""

from functools import cache, wraps
from typing import TYPE_CHECKING, Any

import torch
from vllm import SamplingParams
from vllm.config import VllmConfig
from vllm.v1.sample.logits_processor import BatchUpdate, LogitsProcessor

from timemark_vllm._admission import admit
from timemark_vllm._rank import Rank, engine_truncation

if TYPE_CHECKING:
    from keyservice._provider import EngineMarker
    from timemark_vllm._v1.batch import Batch


class Processor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: VllmConfig, device: torch.device, is_pin_memory: bool) -> None:
        def new_batch(marker: "EngineMarker") -> "Batch":
            from timemark_vllm._v1.batch import Batch  # for the first rank only

            _show_sampled_tokens()
            return Batch(marker, engine_truncation(device))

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

    def note_sampled(self, tokens: torch.Tensor) -> None:
        self._rank.note(lambda batch: batch.note_greedy(tokens))


@cache
def _show_sampled_tokens() -> None:
    """V1 takes a greedy token without asking any processor, and so without a receipt."""
    from vllm.v1.sample.sampler import Sampler

    sample = Sampler.sample

    @wraps(sample)
    def sample_and_show(
        sampler: Sampler, logits: Any, metadata: Any, *args: Any, **kwargs: Any
    ) -> Any:
        tokens, logprobs = sample(sampler, logits, metadata, *args, **kwargs)
        for processor in metadata.logitsprocs.argmax_invariant:
            if isinstance(processor, Processor):
                processor.note_sampled(tokens)
        return tokens, logprobs

    Sampler.sample = sample_and_show
