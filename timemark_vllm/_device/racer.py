"""The tables and the state that the two kernels work on, and their launch."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from timemark._mark import PUBLIC_KEY, Deployment, RobustCursor, Secret
from timemark._sampling import pinned, upload
from timemark._text import TOKEN_ID_BITS
from timemark_vllm._device import aes, contexts, race

MOST_CONTEXTS = 1 << 16
"""A text forgets the contexts that it used longer ago. They take 8 bytes each, in every slot."""

_LANES = 64
# On a GPU each row races in a program of its own. Triton's interpreter pays for each operation,
# however many rows it spans.
_INTERPRETED_ROWS = 64


class Tables:
    """What is the same for every text of a deployment. All of it is public."""

    def __init__(self, deployment: Deployment, device: torch.device) -> None:
        self.deployment, self.device = deployment, device
        classes = deployment.vocabulary.classes
        characters, pieces = contexts.character_tables()
        self.tokens = upload(contexts.token_table(deployment.vocabulary), device)
        self.characters, self.pieces = upload(characters, device), upload(pieces, device)
        self.class_of_token = upload(classes.of_token.astype(np.int64), device)
        self.class_ids = upload(classes.ids.copy(), device)
        self.cipher = upload(aes.round_tables(), device)
        self.public_key = upload(aes.round_keys(PUBLIC_KEY), device)


class Racer:
    def __init__(self, tables: Tables, slots: int, longest_text: int) -> None:
        self.tables = tables
        self._device = device = tables.device
        self._capacity = min(longest_text, MOST_CONTEXTS)
        # torch can do little with unsigned tensors, so only the kernels see them as such.
        self._cursors = torch.zeros(
            slots, contexts.CURSOR_WORDS.value, dtype=torch.int64, device=device
        )
        self._used = torch.zeros(slots, self._capacity, dtype=torch.int64, device=device)
        self._secrets = np.zeros((slots, race.SECRET_WORDS.value), np.uint32)
        self.secrets = upload(self._secrets.copy(), device)
        """The only place on the device that holds keys."""
        self._has_new_secrets = False

    def place(self, slot: int, cursor: RobustCursor, length: int) -> None:
        """Give the slot a text that has come this far, in a sequence of this length."""
        state, used = contexts.cursor_words(cursor, length, self._capacity)
        _write(self._cursors[slot], state.view(np.int64))
        if len(used):
            _write(self._used[slot, : len(used)], used.view(np.int64))

    def set_secret(self, slot: int, secret: Secret | None) -> None:
        """It reaches the device with `send_secrets`. None overwrites the slot's with zeros."""
        self._secrets[slot] = 0 if secret is None else race.secret_words(secret)
        self._has_new_secrets = True

    def send_secrets(self) -> None:
        if self._has_new_secrets:
            _write(self.secrets, self._secrets)
            self._has_new_secrets = False

    def pick(self, step: Tensor, firsts: Tensor, candidates: Tensor, lots: Tensor) -> Tensor:
        """A token and its role for each row. One that does not race gets its token in `firsts`.

        `lots` are uniform numbers below 1, which choose among the tokens of the winning class.
        """
        self.send_secrets()
        tables, deployment = self.tables, self.tables.deployment
        rows, size = len(step), deployment.vocabulary.size
        classes = tables.class_of_token[candidates.clamp(0, size)]
        entries = (classes << TOKEN_ID_BITS | candidates.clamp(min=0)).sort(dim=1).values
        found = self._used.new_zeros(rows, contexts.CONTEXT_WORDS.value).view(torch.uint64)
        picks = step.new_empty(rows, 2)
        cursors, used = self._cursors.view(torch.uint64), self._used.view(torch.uint64)
        shared = {"COLUMNS": step.shape[1], "VOCABULARY": size}

        together = _INTERPRETED_ROWS if self._device.type == "cpu" else 1
        together = min(together, 1 << (rows - 1).bit_length())
        contexts.follow[(-(-rows // _LANES),)](
            *(step, cursors, used, found),
            *(tables.tokens, tables.characters, tables.pieces, rows, self._capacity),
            **shared,
            CONTEXT_BYTES=deployment.context_bytes,
            LANES=_LANES,
            num_warps=1,
        )
        race.race[(-(-rows // together),)](
            *(step, found, used, self.secrets, firsts, entries, lots, picks),
            *(tables.class_of_token, tables.class_ids, tables.cipher, tables.public_key),
            *(rows, self._capacity),
            **shared,
            STAGE_ONE_SHARE=deployment.stage_one_share,
            CANDIDATES=candidates.shape[1],
            ROWS=together,
            num_warps=8,
        )
        return picks


def _write(target: Tensor, values: NDArray[Any]) -> None:
    """In place, so that no other copy is left on the device."""
    target.copy_(pinned(values, target.device), non_blocking=True)
