"""Follows V2's batch: slots that are reused without notice, and tokens that stay on the device."""

from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from timemark._mark import Candidates
from timemark._sampling import NO_TOKEN
from timemark_vllm._picker import Picker
from timemark_vllm._request import Request
from timemark_vllm._texts import MarkedText, Text, UnmarkedText

if TYPE_CHECKING:
    from vllm import SamplingParams
    from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext, LogitsProcRequestState


@dataclass(slots=True)
class _Slot:
    index: int
    request: Request
    text: Text | None = None
    output_length: int = 0


class Batch:
    def __init__(self, picker: Picker, state: "LogitsProcRequestState") -> None:
        self._picker = picker
        self._state = state
        self._slots: dict[int, _Slot] = {}

    def add(self, index: int, params: "SamplingParams") -> None:
        request = Request.of(params, allow_opt_out=self._picker.allow_opt_out)
        self._slots[index] = _Slot(index, request)

    def pick(self, logits: Tensor, context: "LogitsContext") -> list[int]:
        rows = self._rows_that_emit(context)
        # Warm-up rows are drawn from too, so that vLLM sets memory aside for drawing.
        drawn = {i: slot.request for i, slot in rows.items() if not slot.request.unmarked_because}
        rows = {row: slot for row, slot in rows.items() if not slot.request.is_warm_up}
        unseen = {row: self._unseen_positions(rows[row]) for row in drawn if row in rows}
        places = [(rows[row].index, position) for row in unseen for position in unseen[row]]
        candidates, committed = self._draw_and_fetch(logits, drawn, places)

        news = iter(committed)
        texts: list[Text | None] = [None] * len(logits)
        for row, slot in rows.items():
            texts[row] = self._follow(slot, list(islice(news, len(unseen.get(row, ())))), rows)
        picks = self._picker.choose(texts, drawn, candidates)
        for row, slot in rows.items():
            _anticipate(slot, picks[row])
        return picks

    def _rows_that_emit(self, context: "LogitsContext") -> dict[int, _Slot]:
        """Leaves out rows in the middle of a chunked prefill, whose token is thrown away."""
        rows = {}
        lengths = context.seq_lens_upper_bound_np.tolist()
        for row, index in enumerate(context.idx_mapping_np.tolist()):
            if index in self._slots and lengths[row] >= self._state.prefill_len.np[index]:
                slot = rows[row] = self._slots[index]
                slot.output_length = lengths[row] - int(self._state.prompt_len.np[index])
        return rows

    def _unseen_positions(self, slot: _Slot) -> range:
        if isinstance(slot.text, MarkedText) and slot.text.length > slot.output_length:
            slot.text = None  # vLLM took tokens back, as it does when a KV cache fails to load
        start = int(self._state.prompt_len.np[slot.index])
        return range(start + (slot.text.length if slot.text else 0), start + slot.output_length)

    def _draw_and_fetch(
        self, logits: Tensor, drawn: dict[int, Request], places: list[tuple[int, int]]
    ) -> tuple[Candidates, list[int]]:
        """The step's one copy to the host: the candidates, and the tokens at these places."""
        if not drawn:
            return np.empty((0, 0), np.int32), []
        candidates = self._picker.draw(logits, drawn, is_tempered=False)
        index = torch.tensor(places, dtype=torch.long).view(-1, 2)
        index = index.to(candidates.device, non_blocking=True)
        committed = self._state.all_token_ids.gpu[index[:, 0], index[:, 1]]
        both = torch.cat([committed, candidates.flatten()]).cpu().numpy()
        return both[len(places) :].reshape(candidates.shape), both[: len(places)].tolist()

    def _follow(self, slot: _Slot, news: list[int], rows: dict[int, _Slot]) -> Text:
        if slot.text is None and (reason := slot.request.unmarked_because):
            slot.text = UnmarkedText(reason, slot.output_length)
        elif slot.text is None:
            others = [other.text for other in rows.values()] if news else []
            slot.text = self._picker.open(slot.request, news, others)
            if news:
                self._release_other_claims(slot)
        elif isinstance(slot.text, MarkedText):
            slot.text.extend(news)
        return slot.text

    def _release_other_claims(self, slot: _Slot) -> None:
        """Usually that of the slot it was preempted from. If it is a resting twin's, whose tokens
        are the same so far, the twin will find this text's old state in turn."""
        for other in self._slots.values():
            if (
                other is not slot
                and isinstance(other.text, MarkedText)
                and isinstance(slot.text, MarkedText)
                and other.text.generation is slot.text.generation
            ):
                other.text = None


def _anticipate(slot: _Slot, token: int) -> None:
    """V2 never shows a text's last token, so that one is taken on trust."""
    text, request, length = slot.text, slot.request, slot.output_length + 1
    if isinstance(text, UnmarkedText):
        text.grow_to(length)
        return
    # A thinking budget is enforced after this processor, and may replace the token.
    is_certain = token != NO_TOKEN and request.params.thinking_token_budget is None
    if text and is_certain and request.ends_with(token, length):
        text.extend([token])
