"""A step that picks on the device. The host only queues work, and learns the picks later."""

import secrets
from collections import deque

import torch
from torch import Tensor

from keyservice._provider import EngineMarker, Stretch
from timemark._mark import RobustCursor, Role, profile_of
from timemark._sampling import Download, Truncate, draw_candidates
from timemark_vllm._device.check import check_draws, check_picks
from timemark_vllm._device.racer import Racer, Tables
from timemark_vllm._texts import FollowedText, Text
from timemark_vllm._v2.slots import RowSampling, Slot, emitting


class DevicePath:
    def __init__(
        self, marker: EngineMarker, racer: Racer, truncate: Truncate | None, seed: int | None = None
    ) -> None:
        self._marker = marker
        self.racer = racer
        self._truncate = truncate
        self._device = racer.tables.device
        self._generator = torch.Generator(self._device)
        self._generator.manual_seed(secrets.randbits(63) if seed is None else seed)
        self._stream: torch.cuda.Stream | None = None
        self._placed: dict[int, Text] = {}
        self._keyed: dict[int, Stretch] = {}
        self._reports: deque[tuple[Download, dict[int, Slot]]] = deque()

    @classmethod
    def checked(
        cls,
        marker: EngineMarker,
        sequences: Tensor,
        width: int,
        columns: int,
        truncate: Truncate | None,
    ) -> "DevicePath":
        """Raises unless this device picks as the host does. It also compiles the kernels."""
        tables = Tables(marker.deployment, sequences.device)
        check_picks(tables, columns)
        check_draws(width, sequences.device, truncate)
        return cls(marker, Racer(tables, *sequences.shape), truncate)

    def pick(
        self, logits: Tensor, step: Tensor, sampling: RowSampling, slots: dict[int, Slot]
    ) -> Tensor:
        if self._device.type == "cuda":
            self._stream = torch.cuda.current_stream(self._device)
        if sampling.has_drawn:
            for index, slot in slots.items():
                self._equip(index, slot)
            picks = self._race(logits, step, sampling)
        else:
            tokens = sampling.unmarked_tokens(logits, None)
            picks = torch.stack([tokens, torch.full_like(tokens, Role.GREEDY)], dim=1)
        if slots:
            self._reports.append((Download(torch.cat([step, picks], dim=1)), slots))
        return picks[:, 0].contiguous()

    def catch_up(self, *, wait: bool = False) -> None:
        """Tell the texts of the steps that the device has finished."""
        while self._reports and (wait or self._reports[0][0].has_arrived()):
            report, slots = self._reports.popleft()
            table = report.result()
            picks, roles = table[:, -2:].T.tolist()
            for slot, run in emitting(table[:, :-2], slots):
                slot.follow(run)
                slot.anticipate(run, picks, roles)

    def tend(self, *, is_last: bool) -> None:
        """Overwrite the keys that may no longer be used, and catch up. Any thread may call it."""
        if self._stream:
            torch.cuda.set_device(self._stream.device)
            # A step that is still queued on this stream could otherwise bring a key back.
            torch.cuda.set_stream(self._stream)
        now = self._marker.now()
        for index, stretch in list(self._keyed.items()):
            if is_last or now >= stretch.usable_until:
                self._key(index, None)
        self.racer.send_secrets()
        self.catch_up(wait=is_last)

    def _race(self, logits: Tensor, step: Tensor, sampling: RowSampling) -> Tensor:
        candidates = draw_candidates(
            logits,
            sampling.shaping(self._truncate),
            count=profile_of(self._marker.deployment).candidates,
            strength=self._marker.settings.strength,
            rng=self._generator,
        )
        lots = torch.rand(
            len(logits), dtype=torch.float64, device=self._device, generator=self._generator
        )
        return self.racer.pick(step, sampling.unmarked_tokens(logits, candidates), candidates, lots)

    def _equip(self, index: int, slot: Slot) -> None:
        """See that the device has the slot's text and its current key."""
        text, stretch = slot.text, None
        if isinstance(text, FollowedText) and text.takes_picks:
            if self._placed.get(index) is not text:
                self._placed[index] = text
                cursor = text.generation.cursor
                assert isinstance(cursor, RobustCursor)
                self.racer.place(index, cursor, slot.start + text.length)
            stretch = self._marker.stretch_of(text.generation)
        if self._keyed.get(index) is not stretch:
            self._key(index, stretch)

    def _key(self, index: int, stretch: Stretch | None) -> None:
        self.racer.set_secret(index, stretch.secret if stretch else None)
        if stretch:
            self._keyed[index] = stretch
        else:
            del self._keyed[index]
