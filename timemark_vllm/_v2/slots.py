"""V2's slots, which are reused without notice, and how each one's tokens are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from timemark._sampling import NO_TOKEN, Shaping, Truncate, upload
from timemark_vllm._device.layout import Run, Table, runs
from timemark_vllm._request import Request
from timemark_vllm._texts import CountedText, FollowedText, Text


@dataclass(slots=True, eq=False)
class Slot:
    request: Request
    prompt: Sequence[int]
    output: list[int]
    start: int
    """The place in the sequence of `output[0]`."""
    filled: int
    """The length of the sequence when it came. Until that is read, no row emits a token."""
    text: Text | None = None

    def follow(self, run: Run) -> None:
        """Take in the tokens that the engine has committed."""
        missing = run.length - self.start - len(self.output)
        if missing < 0:  # vLLM took tokens back, as it does when a KV cache fails to load
            del self.output[missing:]
            self.text = None
        elif missing > len(run.recent):  # too many steps failed, so a new text begins here
            self.start, self.output, self.text = run.length, [], None
        elif missing:
            self.output += run.recent[-missing:]
            if isinstance(self.text, FollowedText):
                self.text.extend(self.output[self.text.length :])

    def anticipate(self, run: Run, picks: list[int], roles: list[int]) -> None:
        """With one token left in each row, vLLM accepts a draft exactly if it is the pick."""
        if isinstance(self.text, CountedText):
            self.text.grow_to(len(self.output) + 1)
        elif self.text and self.text.length == len(self.output):
            end = run.row
            for draft in run.drafts:
                if picks[end] != draft or draft == NO_TOKEN:
                    break
                end += 1
            end += picks[end] != NO_TOKEN
            self.text.anticipate(picks[run.row : end], roles[run.row : end])


def emitting(table: Table, slots: dict[int, Slot]) -> list[tuple[Slot, Run]]:
    """The rows whose tokens are not thrown away."""
    return [
        (slot, run)
        for run in runs(table)
        if (slot := slots.get(run.slot)) and run.length >= slot.filled
    ]


# Where a row's token comes from, if it is not a fixed one or `NO_TOKEN`.
_DRAWN, _LIKELIEST = -2, -3


class Sampling:
    """Each slot's settings, on the device too, since only there is it known which row is whose."""

    def __init__(self, slots: int, width: int, device: torch.device) -> None:
        self._width, self._device = width, device
        self._neutral = np.array([1, 0, width, 1, NO_TOKEN], np.float32)
        self._table = np.tile(self._neutral, (slots, 1))
        self._uploaded: Tensor | None = None

    def set(self, index: int, request: Request) -> None:
        params = request.params
        if request.has_opted_out or request.is_greedy:
            self.fix(index, NO_TOKEN if request.has_opted_out else _LIKELIEST)
        else:
            top_k = params.top_k if 0 < params.top_k < self._width else self._width
            self._table[index] = params.temperature, params.min_p, top_k, params.top_p, _DRAWN
            self._uploaded = None

    def fix(self, index: int, token: int) -> None:
        self._table[index] = *self._neutral[:-1], token
        self._uploaded = None

    def of_rows(self, scheduled: NDArray[np.intp], slot_of_row: Tensor) -> "RowSampling":
        if self._uploaded is None:
            self._uploaded = upload(self._table.T.copy(), self._device)
        *settings, sources = self._uploaded[:, slot_of_row].contiguous()
        table = self._table[scheduled]
        matter = (table != self._neutral).any(axis=0)
        return RowSampling(
            [
                setting if matters else None
                for setting, matters in zip(settings, matter, strict=False)
            ],
            sources.int(),
            has_drawn=_DRAWN in table[:, -1],
            has_greedy=_LIKELIEST in table[:, -1],
        )


@dataclass(frozen=True, slots=True)
class RowSampling:
    settings: list[Tensor | None]
    sources: Tensor
    has_drawn: bool
    has_greedy: bool

    def shaping(self, truncate: Truncate | None) -> Shaping:
        temperature, min_p, top_k, top_p = self.settings
        return Shaping(temperature, min_p, top_k, top_p, truncate)

    def unmarked_tokens(self, logits: Tensor, candidates: Tensor | None) -> Tensor:
        """What each row emits if the mark has no say."""
        tokens = self.sources
        if candidates is not None:
            tokens = torch.where(tokens == _DRAWN, candidates[:, 0], tokens)
        if self.has_greedy:
            tokens = torch.where(tokens == _LIKELIEST, logits.max(dim=1).indices.int(), tokens)
        return tokens
