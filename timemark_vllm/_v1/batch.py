"""Follows V1's batch: rows that are added, removed and moved, each with a live list of output."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from keyservice._provider import EngineMarker
from timemark._sampling import NO_TOKEN, Shaping, Truncate, upload
from timemark_vllm._opener import Opener
from timemark_vllm._request import Request
from timemark_vllm._texts import CountedText, FollowedText, Text

if TYPE_CHECKING:
    from vllm.v1.sample.logits_processor import BatchUpdate

# Under async scheduling, this stands for a token that has not reached the host yet.
_PLACEHOLDER = -1


@dataclass(slots=True)
class _Row:
    request: Request
    prompt: Sequence[int]
    output: list[int]
    text: Text | None = None


class Batch:
    def __init__(self, marker: EngineMarker, truncate: Truncate | None = None) -> None:
        self._marker = marker
        self._truncate = truncate
        self._opener = Opener(marker)
        self._rows: dict[int, _Row] = {}

    def update(self, change: "BatchUpdate | None") -> None:
        before = list(self._rows.values())
        if change is not None:
            self._rearrange(change)
        # This is the last sight of a row that left, and `pick` is skipped if all rows are greedy.
        for row in before:
            _follow(row)
            if isinstance(row.text, FollowedText) and row.text.generation.foreseen:
                row.text.generation.foresee((), ())  # if not followed by now, it was thrown away
        for row in self._rows.values():
            self._open(row)

    def pick(self, logits: Tensor) -> Tensor:
        rows = [self._rows[index] for index in range(len(logits))]
        for row in rows:
            _follow(row)
            self._open(row)
        texts = [row.text for row in rows]
        picks = np.array(
            [t.forced_token if isinstance(t, CountedText) else NO_TOKEN for t in texts]
        )
        marked = {
            index: text.generation
            for index, text in enumerate(texts)
            if isinstance(text, FollowedText) and text.takes_picks
        }
        if marked:
            candidates = self._draw(logits, list(marked)).cpu().numpy()
            picks[list(marked)] = self._marker.choose(candidates, list(marked.values()))
        return upload(picks.astype(np.int32), logits.device)

    def note_greedy(self, sampled: Tensor) -> None:
        """Under async scheduling, this is the only sight of a greedy text's last token."""
        greedy = {
            index: row
            for index, row in self._rows.items()
            if index < len(sampled) and row.request.is_greedy
        }
        tokens = sampled.tolist() if greedy else []
        for index, row in greedy.items():
            _follow(row)
            if isinstance(row.text, FollowedText) and not row.text.has_ended:
                row.text.generation.expect(tokens[index])

    def _draw(self, logits: Tensor, indices: list[int]) -> Tensor:
        """vLLM has applied temperature and min-p."""
        width = logits.shape[1]
        params = [self._rows[index].request.params for index in indices]
        top_k, top_p = (
            upload(np.array(values, np.float32), logits.device) if min(values) < neutral else None
            for values, neutral in (
                ([p.top_k if 0 < p.top_k < width else width for p in params], width),
                ([p.top_p for p in params], 1),
            )
        )
        if len(indices) < len(logits):
            logits = logits[upload(np.array(indices), logits.device)]
        return self._marker.draw(logits, Shaping(None, None, top_k, top_p, self._truncate))

    def _rearrange(self, change: "BatchUpdate") -> None:
        rows = self._rows
        for index in change.removed:
            rows.pop(index, None)
        for index, params, prompt, output in change.added:
            rows[index] = _Row(self._opener.request(params), prompt or (), output)
        for source, target, direction in change.moved:
            moved, displaced = rows.pop(source, None), rows.pop(target, None)
            if moved:
                rows[target] = moved
            if displaced and direction.name == "SWAP":
                rows[source] = displaced

    def _open(self, row: _Row) -> None:
        if row.text is None and not row.request.is_warm_up:
            others = [other.text for other in self._rows.values()] if row.output else []
            # A copy, since vLLM adds the answers to a streamed input to its prompt.
            row.text = self._opener.open(row.request, row.prompt[:], _arrived(row.output), others)


def _follow(row: _Row) -> None:
    text, output = row.text, row.output
    if isinstance(text, CountedText):
        text.grow_to(len(output))
    elif text and len(output) < text.length:
        row.text = None  # vLLM took tokens back, as it does when a KV cache fails to load
    elif text and len(output) > text.length:
        news = output[text.length :]
        # Nothing runs after this processor that could change the token left standing.
        if news[0] == _PLACEHOLDER and text.generation.foreseen:
            news[0] = text.generation.foreseen[0]
        text.extend(_arrived(news))


def _arrived(tokens: list[int]) -> list[int]:
    return tokens[: tokens.index(_PLACEHOLDER)] if _PLACEHOLDER in tokens else tokens
