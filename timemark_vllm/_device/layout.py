"""One table that says all there is to know of a step's rows. It is made on the device.

With speculative decoding a text has a row for its next token, and one more after each draft.
The host does not know which row is whose, or how many drafts were accepted, until it sees this.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

if TYPE_CHECKING:
    from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext

Table = NDArray[np.int32]

SLOT = 0
DRAFT = 1
"""How many drafts come before this row's token."""
LENGTH = 2
"""How many tokens come before it: prompt, output and drafts."""
INPUT = 3
"""The last of them. -1 stands for a draft that was not made."""
RECENT = 4
"""From this column on: in a text's first row, its last committed tokens."""

_STEPS_THAT_MAY_FAIL = 3


class Run(NamedTuple):
    """The rows of one text."""

    slot: int
    row: int
    length: int
    recent: list[int]
    drafts: list[int]


def columns(most_drafts: int) -> int:
    return RECENT + (most_drafts + 1) * (1 + _STEPS_THAT_MAY_FAIL)


def lay_out(context: "LogitsContext", sequences: Tensor, columns: int) -> Tensor:
    slots, lengths = context.expanded_idx_mapping, context.pos + 1
    places = lengths[:, None] + torch.arange(RECENT - columns, 0, device=lengths.device)
    recent = sequences[slots[:, None], places.clamp_(0, sequences.shape[1] - 1)]
    facts = slots, context.expanded_local_pos, lengths, context.input_ids
    return torch.cat([*(fact[:, None] for fact in facts), recent], dim=1).int()


def runs(table: Table) -> Iterator[Run]:
    firsts = np.flatnonzero(table[:, DRAFT] == 0)
    inputs = table[:, INPUT].tolist()
    edges = pairwise([*firsts.tolist(), len(table)])
    for (row, end), facts in zip(edges, table[firsts].tolist(), strict=True):
        yield Run(facts[SLOT], row, facts[LENGTH], facts[RECENT:], inputs[row + 1 : end])
