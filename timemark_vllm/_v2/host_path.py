"""A step that picks on the host, while the device waits."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from keyservice._provider import EngineMarker
from timemark._mark import Candidates, Cursor, Role, Secret, profile_of
from timemark._sampling import NO_TOKEN, Truncate, upload
from timemark_vllm._texts import FollowedText
from timemark_vllm._v2.slots import RowSampling, Slot, emitting


class _Turn(NamedTuple):
    """A text's next row to be picked."""

    row: int
    drafts: list[int]
    cursor: Cursor
    secret: Secret


class HostPath:
    def __init__(
        self, marker: EngineMarker, truncate: Truncate | None, rng: np.random.Generator | None
    ) -> None:
        self._marker = marker
        self._truncate = truncate
        self._rng = rng or np.random.default_rng()

    def pick(
        self, logits: Tensor, step: Tensor, sampling: RowSampling, slots: dict[int, Slot]
    ) -> Tensor:
        drawn = None
        if sampling.has_drawn:
            drawn = self._marker.draw(logits, sampling.shaping(self._truncate))
        parts = step, sampling.unmarked_tokens(logits, drawn)[:, None], drawn
        # The step's one copy to the host.
        whole = torch.cat([part for part in parts if part is not None], dim=1).cpu().numpy()
        table, unmarked, candidates = np.split(whole, [step.shape[1], step.shape[1] + 1], axis=1)
        picks, roles = unmarked[:, 0].tolist(), [int(Role.NO_KEY)] * len(table)

        runs = emitting(table, slots)
        turns = []
        for slot, run in runs:
            slot.follow(run)
            if isinstance(text := slot.text, FollowedText) and text.takes_picks:
                generation = text.generation
                if stretch := self._marker.stretch_of(generation):
                    cursor = generation.cursor.branch() if run.drafts else generation.cursor
                    turns.append(_Turn(run.row, run.drafts, cursor, stretch.secret))
        while turns := [turn for turn in turns if picks[turn.row] != NO_TOKEN]:
            turns = self._take(turns, candidates, picks, roles)
        for slot, run in runs:
            slot.anticipate(run, picks, roles)
        return upload(np.array(picks, np.int32), logits.device)

    def _take(
        self, turns: list[_Turn], candidates: Candidates, picks: list[int], roles: list[int]
    ) -> list[_Turn]:
        """Pick these rows. The row after a draft matters only if the draft was the pick."""
        deployment = self._marker.deployment
        rows, _, cursors, secrets = zip(*turns, strict=True)
        picked = profile_of(deployment).pick(
            deployment, candidates[list(rows)], cursors, secrets, self._rng
        )
        following = []
        for (row, drafts, cursor, secret), token, role in zip(turns, *picked, strict=True):
            picks[row], roles[row] = token, role
            if drafts and drafts[0] == token:
                cursor.advance(token)
                following.append(_Turn(row + 1, drafts[1:], cursor, secret))
        return following
