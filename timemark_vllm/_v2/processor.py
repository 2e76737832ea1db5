"""The class that vLLM's V2 model runner loads."""

from typing import TYPE_CHECKING

from torch import Tensor
from vllm import SamplingParams
from vllm.config import VllmConfig
from vllm.v1.worker.gpu.sample.logits_processor import (
    LogitsContext,
    LogitsProcessor,
    LogitsProcRequestState,
)

from timemark_vllm._admission import admit
from timemark_vllm._rank import Rank

if TYPE_CHECKING:
    from timemark_vllm._picker import Picker
    from timemark_vllm._v2.batch import Batch


class Processor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: VllmConfig, req_states: LogitsProcRequestState) -> None:
        def new_batch(picker: "Picker") -> "Batch":
            from timemark_vllm._v2.batch import Batch  # for the first rank only

            return Batch(picker, req_states)

        self._rank = Rank(vllm_config, new_batch)

    @classmethod
    def validate_params(cls, sampling_params: SamplingParams) -> None:
        admit(sampling_params)

    def add_request(self, req_idx: int, sampling_params: SamplingParams) -> bool:
        self._rank.note(lambda batch: batch.add(req_idx, sampling_params))
        return True  # also for a greedy request, whose tokens are counted

    def apply(self, logits: Tensor, ctx: LogitsContext) -> Tensor:
        return self._rank.mark(logits, lambda batch: batch.pick(logits, ctx))
