"""Stands in for vLLM's V2 model runner, with every text in every step."""

from types import SimpleNamespace

import numpy as np
import torch

from keyservice._provider import EngineMarker
from tests.timemark_vllm.engines import params
from timemark._sampling import Truncate
from timemark_vllm._v2.batch import Batch

VOCABULARY = 151_936
_PROMPT = [7] * 8


class Decoding:
    def __init__(
        self,
        marker: EngineMarker,
        rows: int,
        steps: int,
        device: torch.device,
        truncate: Truncate | None = None,
    ) -> None:
        self._tokens = torch.zeros(rows, len(_PROMPT) + steps, dtype=torch.int32, device=device)
        self._length, self._slots = len(_PROMPT), torch.arange(rows, device=device)
        self._state = SimpleNamespace(
            device=device,
            max_num_reqs=rows,
            vocab_size=VOCABULARY,
            all_token_ids=SimpleNamespace(gpu=self._tokens, stage_write=lambda *_: None),
            prompt_len=SimpleNamespace(np=np.full(rows, len(_PROMPT))),
        )
        self.batch = Batch(marker, self._state, truncate=truncate)

    def admit(self, **sampling: float) -> None:
        request = params(max_tokens=None, eos_token_id=None, **sampling)
        for slot in range(len(self._slots)):
            self._state.all_token_ids.stage_write(slot, 0, _PROMPT)
            self.batch.add(slot, request)

    def step(self, logits: torch.Tensor) -> torch.Tensor:
        rows, length = len(self._slots), self._length
        context = SimpleNamespace(
            idx_mapping_np=np.arange(rows),
            seq_lens_upper_bound_np=np.full(rows, length),
            expanded_idx_mapping=self._slots,
            expanded_local_pos=torch.zeros_like(self._slots),
            pos=torch.full_like(self._slots, length - 1),
            input_ids=self._tokens[:, length - 1],
        )
        picks = self._tokens[:, length] = self.batch.pick(logits, context)
        self._length += 1
        return picks
