"""The class that vLLM's V2 model runner loads."""

import logging
import multiprocessing.util
from typing import TYPE_CHECKING

from torch import Tensor
from vllm import SamplingParams
from vllm.config import VllmConfig
from vllm.v1.worker.gpu.sample.logits_processor import (
    LogitsContext,
    LogitsProcessor,
    LogitsProcRequestState,
)

from keyservice._shared import Worker
from timemark_vllm._admission import admit
from timemark_vllm._rank import Rank, engine_truncation
from timemark_vllm._support import picks_on_device

if TYPE_CHECKING:
    from keyservice._provider import EngineMarker
    from timemark_vllm._v2.batch import Batch

_log = logging.getLogger("vllm.timemark")


class Processor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: VllmConfig, req_states: LogitsProcRequestState) -> None:
        self._rank = Rank(vllm_config, lambda marker: _new_batch(marker, vllm_config, req_states))

    @classmethod
    def validate_params(cls, sampling_params: SamplingParams) -> None:
        admit(sampling_params)

    def add_request(self, req_idx: int, sampling_params: SamplingParams) -> bool:
        self._rank.note(lambda batch: batch.add(req_idx, sampling_params))
        return True  # also for a greedy request, whose tokens get receipts

    def apply(self, logits: Tensor, ctx: LogitsContext) -> Tensor:
        return self._rank.mark(logits, lambda batch: batch.pick(logits, ctx))


def _new_batch(
    marker: "EngineMarker", config: VllmConfig, state: LogitsProcRequestState
) -> "Batch":
    from vllm.v1.sample.ops.topk_topp_sampler import apply_top_k_top_p

    from timemark_vllm._v2.batch import Batch  # for the first rank only

    batch = Batch(marker, state, config.num_speculative_tokens, engine_truncation(state.device))
    if picks_on_device(config, marker.settings):
        batch.move_to_device(apply_top_k_top_p)
    if batch.device_path:
        _log.info("TimeMark picks on the device, which has passed its check")
        Worker("device", batch.tend)
        # Before the marker's own, which sends the last receipts.
        multiprocessing.util.Finalize(None, batch.tend, kwargs={"is_last": True}, exitpriority=20)
    return batch
