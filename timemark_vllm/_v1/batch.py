"""Follows V1's batch: rows that are added, removed and moved, each with a live list of output."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from timemark._sampling import NO_TOKEN
from timemark_vllm._picker import Picker
from timemark_vllm._request import Request
from timemark_vllm._texts import MarkedText, Text, UnmarkedText

if TYPE_CHECKING:
    from vllm.v1.sample.logits_processor import BatchUpdate

# Under async scheduling, this stands for a token that has not reached the host yet.
_PLACEHOLDER = -1


@dataclass(slots=True)
class _Row:
    request: Request
    output: list[int]
    text: Text | None = None


class Batch:
    def __init__(self, picker: Picker) -> None:
        self._picker = picker
        self._rows: dict[int, _Row] = {}

    def update(self, change: "BatchUpdate | None") -> None:
        before = list(self._rows.values())
        if change is not None:
            self._rearrange(change)
        # This is the last sight of a row that left, and `pick` is skipped if all rows are greedy.
        for row in before:
            _follow(row)
            if isinstance(row.text, MarkedText):
                row.text.generation.pick = None  # if not followed by now, it was thrown away
        for row in self._rows.values():
            self._open(row)

    def pick(self, logits: Tensor) -> list[int]:
        rows = [self._rows[index] for index in range(len(logits))]
        for row in rows:
            _follow(row)
            self._open(row)
        marked = {i: row.request for i, row in enumerate(rows) if isinstance(row.text, MarkedText)}
        candidates = np.empty((0, 0), np.int32)
        if marked:
            candidates = self._picker.draw(logits, marked, is_tempered=True).cpu().numpy()
        return self._picker.choose([row.text for row in rows], marked, candidates)

    def _rearrange(self, change: "BatchUpdate") -> None:
        rows = self._rows
        for index in change.removed:
            rows.pop(index, None)
        for index, params, _prompt, output in change.added:
            rows[index] = _Row(Request.of(params, allow_opt_out=self._picker.allow_opt_out), output)
        for source, target, direction in change.moved:
            moved, displaced = rows.pop(source, None), rows.pop(target, None)
            if moved:
                rows[target] = moved
            if displaced and direction.name == "SWAP":
                rows[source] = displaced

    def _open(self, row: _Row) -> None:
        if row.text is None and not row.request.is_warm_up:
            others = [other.text for other in self._rows.values()] if row.output else []
            row.text = self._picker.open(row.request, _arrived(row.output), others)


def _follow(row: _Row) -> None:
    text, output = row.text, row.output
    if isinstance(text, UnmarkedText):
        text.grow_to(len(output))
    elif text and len(output) < text.length:
        row.text = None  # vLLM took tokens back, as it does when a KV cache fails to load
    elif text and len(output) > text.length:
        news = output[text.length :]
        # Nothing runs after this processor that could change the token left standing.
        if news[0] == _PLACEHOLDER and text.picked_token != NO_TOKEN:
            news[0] = text.picked_token
        text.extend(_arrived(news))


def _arrived(tokens: list[int]) -> list[int]:
    return tokens[: tokens.index(_PLACEHOLDER)] if _PLACEHOLDER in tokens else tokens
