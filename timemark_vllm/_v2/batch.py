"""Follows V2's batch, and has each step picked on the device or on the host."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from keyservice._provider import EngineMarker, metrics
from timemark._sampling import Truncate
from timemark_vllm._device import layout
from timemark_vllm._opener import Opener
from timemark_vllm._texts import CountedText, FollowedText
from timemark_vllm._v2.host_path import HostPath
from timemark_vllm._v2.slots import Sampling, Slot

if TYPE_CHECKING:
    from vllm import SamplingParams
    from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext, LogitsProcRequestState

    from timemark_vllm._v2.device_path import DevicePath

_SECONDS_BETWEEN_TENDING = 0.2

_log = logging.getLogger("vllm.timemark")


class Batch:
    def __init__(
        self,
        marker: EngineMarker,
        state: "LogitsProcRequestState",
        most_drafts: int = 0,
        truncate: Truncate | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        self._marker = marker
        self._state = state
        self._columns = layout.columns(most_drafts)
        self._opener = Opener(marker)
        self._slots: dict[int, Slot] = {}
        self._sampling = Sampling(state.max_num_reqs, state.vocab_size, state.device)
        self._host_path = HostPath(marker, truncate, rng)
        self.device_path: DevicePath | None = None
        self._lock = threading.Lock()
        self._incoming: dict[int, Sequence[int]] = {}
        self._watch_incoming()

    def _watch_incoming(self) -> None:
        """A request's tokens pass here on their way to the device. To read them back would wait."""
        write = self._state.all_token_ids.stage_write

        def note_and_write(index: int, start: int, tokens: Any) -> None:
            self._incoming[index] = tokens
            write(index, start, tokens)

        self._state.all_token_ids.stage_write = note_and_write

    def move_to_device(self, truncate: Truncate | None) -> None:
        """If the device passes its check."""
        state = self._state
        try:
            from timemark_vllm._v2.device_path import DevicePath  # needs Triton

            self.device_path = DevicePath.checked(
                self._marker, state.all_token_ids.gpu, state.vocab_size, self._columns, truncate
            )
            metrics.STEP_ON_DEVICE.set(1)
        except Exception:
            self._fall_back("its check")

    def add(self, index: int, params: "SamplingParams") -> None:
        request = self._opener.request(params)
        incoming: Any = self._incoming.pop(index, [])
        tokens = incoming.tolist() if hasattr(incoming, "tolist") else incoming
        start, filled = int(self._state.prompt_len.np[index]), len(tokens)
        with self._lock:
            self._slots[index] = Slot(request, tokens[:start], list(tokens[start:]), start, filled)
            self._sampling.set(index, request)

    def pick(self, logits: Tensor, context: "LogitsContext") -> Tensor:
        with self._lock:
            started_at = time.perf_counter()
            picks = self._pick(logits, context)
            metrics.STEP_SECONDS.observe(time.perf_counter() - started_at)
            return picks

    @torch.inference_mode()
    def tend(self, *, is_last: bool = False) -> float:
        """What an idle engine would leave undone. Returns how long to pause."""
        with self._lock:
            if self.device_path:
                self.device_path.tend(is_last=is_last)
        return _SECONDS_BETWEEN_TENDING

    def _pick(self, logits: Tensor, context: "LogitsContext") -> Tensor:
        if self.device_path:
            self.device_path.catch_up()
        slots = self._open_scheduled(context)
        step = layout.lay_out(context, self._state.all_token_ids.gpu, self._columns)
        sampling = self._sampling.of_rows(context.idx_mapping_np, context.expanded_idx_mapping)
        if self.device_path:
            try:
                return self.device_path.pick(logits, step, sampling, slots)
            except Exception:
                self._fall_back("a step")
        return self._host_path.pick(logits, step, sampling, slots)

    def _fall_back(self, what: str) -> None:
        _log.warning(
            "TimeMark's device path failed in %s, so tokens are picked on the host. "
            "The mark is the same, but each step is slower.",
            what,
            exc_info=True,
        )
        metrics.STEP_FALLBACKS.inc()
        metrics.STEP_ON_DEVICE.set(0)
        path, self.device_path = self.device_path, None
        if path:
            path.tend(is_last=True)

    def _open_scheduled(self, context: "LogitsContext") -> dict[int, Slot]:
        """Leaves out warm-up, and a chunked prefill before its last chunk."""
        indices, lengths = context.idx_mapping_np.tolist(), context.seq_lens_upper_bound_np.tolist()
        slots = {
            index: slot
            for index, length in zip(indices, lengths, strict=False)
            if (slot := self._slots.get(index))
            and length >= slot.filled
            and not slot.request.is_warm_up
        }
        for index, slot in slots.items():
            if slot.text is None:
                others = [other.text for other in slots.values()] if slot.output else []
                slot.text = self._opener.open(slot.request, slot.prompt, slot.output, others)
                if isinstance(slot.text, CountedText):
                    self._sampling.fix(index, slot.text.forced_token)
                elif slot.output or slot.request.session:
                    self._release_other_claims(slot.text)
        return slots

    def _release_other_claims(self, text: FollowedText) -> None:
        """Usually that of the slot it was preempted from. If it is a resting twin's, whose tokens
        are the same so far, the twin will find this text's old state in turn."""
        for slot in self._slots.values():
            other = slot.text
            is_claim = isinstance(other, FollowedText) and other.generation is text.generation
            if is_claim and other is not text:
                slot.text = None
