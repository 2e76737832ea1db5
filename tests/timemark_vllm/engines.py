"""Small imitations of vLLM's two model runners, whose scheduling a test can dictate."""

import re
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import torch

from tests.support import human_prose
from timemark._sampling._draw import leave_only
from timemark_vllm._picker import Picker
from timemark_vllm._request import TICKET_ARGUMENT
from timemark_vllm._v1 import batch as v1
from timemark_vllm._v2 import batch as v2

END = 50256
WIDTH = 50304  # wider than the tokenizer, as many models are
PROMPT_LENGTH = 3
SLOTS = 6


def params(ticket="ticket", extra_args=None, **changes):
    defaults = {
        "temperature": 1.0,
        "min_p": 0.0,
        "top_k": 0,
        "top_p": 1.0,
        "max_tokens": 70,
        "min_tokens": 0,
        "stop": [],
        "stop_token_ids": [],
        "eos_token_id": END,
        "all_stop_token_ids": {END},
        "thinking_token_budget": None,
        "extra_args": {TICKET_ARGUMENT: ticket} | (extra_args or {}),
    }
    return SimpleNamespace(**defaults | changes)


@dataclass(eq=False)
class Sequence:
    params: SimpleNamespace
    script: dict[int, int] = field(default_factory=dict)
    """Positions at which the model is certain of its token."""
    output: list[int] = field(default_factory=list)
    ranks: list[int] = field(default_factory=list)
    """How many tokens the model preferred to each one that was emitted."""
    is_prefilling: bool = False

    @property
    def is_finished(self):
        return len(self.output) == self.params.max_tokens or self.output[-1:] == [END]


class Engine:
    def __init__(self, marker):
        self.marker = marker
        self.vocabulary = vocabulary = marker.deployment.vocabulary
        tokens = sorted(set(vocabulary.encode(human_prose(40_000))[0]))
        self._words = [t for t in tokens if re.fullmatch(rb" [a-z]{2,}", vocabulary[t].data)]
        self._full_stop = vocabulary.encode("end.")[0][-1]
        self.rng = np.random.default_rng(0)

    def text(self, sequence):
        return self.vocabulary.decode(sequence.output)

    def run(self, *sequences):
        while running := [sequence for sequence in sequences if not sequence.is_finished]:
            self.step(running)
        self.step([])
        self.marker.flush()

    def step(self, sequences):
        """Whatever is not among `sequences` has finished or is preempted."""
        sequences = self._schedule(sequences)
        if not sequences:
            return
        logits = torch.stack([self._logits(sequence) for sequence in sequences])
        left = leave_only(logits.clone(), self._pick(logits, sequences))
        for sequence, row, token in zip(sequences, logits, left.argmax(1).tolist(), strict=True):
            if not sequence.is_prefilling:
                sequence.output.append(token)
                sequence.ranks.append(int((row > row[token]).sum()))
                self._emitted(sequence, token)

    def _logits(self, sequence):
        row, position = torch.full((WIDTH,), -torch.inf), len(sequence.output)
        if position in sequence.script or position % 15 == 14:
            row[sequence.script.get(position, self._full_stop)] = 0
        else:
            row[self.rng.choice(self._words, 30, replace=False)] = torch.linspace(0, -1, 30)
        return row


class V1(Engine):
    """With async scheduling: a token is a placeholder until just before the next is sampled."""

    def __init__(self, marker):
        super().__init__(marker)
        self.batch = v1.Batch(Picker(marker))
        self._rows = []
        self._lists = {}

    def _schedule(self, sequences):
        rows = [row if row in sequences else None for row in self._rows]
        removed = [index for index, row in enumerate(rows) if row is None]
        added, moved = [], []
        for sequence in (new for new in sequences if new not in rows):
            index = removed.pop(0) if removed else len(rows)
            rows[index : index + 1] = [sequence]
            self._lists[sequence] = list(sequence.output)
            added.append((index, sequence.params, None, self._lists[sequence]))
        while None in rows:
            if last := rows.pop():
                moved.append((len(rows), rows.index(None), SimpleNamespace(name="UNIDIRECTIONAL")))
                rows[rows.index(None)] = last
        if len(rows) > 1:
            rows[0], rows[-1] = rows[-1], rows[0]
            moved.append((0, len(rows) - 1, SimpleNamespace(name="SWAP")))
        self.batch.update(SimpleNamespace(removed=removed, added=added, moved=moved))
        self._rows = rows
        return rows

    def _pick(self, logits, sequences):
        for sequence in sequences:
            self._lists[sequence][:] = sequence.output
        temperatures = [[sequence.params.temperature or 1] for sequence in sequences]
        return self.batch.pick(logits / torch.tensor(temperatures))

    def _emitted(self, sequence, _token):
        self._lists[sequence].append(-1)


class V2(Engine):
    def __init__(self, marker):
        super().__init__(marker)
        self.tokens = torch.zeros(SLOTS, 1100, dtype=torch.int32)
        self._prefill_lengths = np.zeros(SLOTS, np.int32)
        state = SimpleNamespace(
            all_token_ids=SimpleNamespace(gpu=self.tokens),
            prompt_len=SimpleNamespace(np=np.full(SLOTS, PROMPT_LENGTH)),
            prefill_len=SimpleNamespace(np=self._prefill_lengths),
        )
        self.batch = v2.Batch(Picker(marker), state)
        self.slots = {}
        self.resting = []
        """These keep their slots although they are not scheduled."""

    def _schedule(self, sequences):
        kept = [*sequences, *self.resting]
        self.slots = {sequence: slot for sequence, slot in self.slots.items() if sequence in kept}
        for sequence in (new for new in sequences if new not in self.slots):
            slot = int(self.rng.choice(sorted(set(range(SLOTS)) - set(self.slots.values()))))
            self.slots[sequence] = slot
            history = [7] * PROMPT_LENGTH + sequence.output
            self.tokens[slot, : len(history)] = torch.tensor(history)
            self._prefill_lengths[slot] = len(history)
            self.batch.add(slot, sequence.params)
        return [sequences[index] for index in self.rng.permutation(len(sequences))]

    def _pick(self, logits, sequences):
        lengths = [1 if s.is_prefilling else PROMPT_LENGTH + len(s.output) for s in sequences]
        context = SimpleNamespace(
            idx_mapping_np=np.array([self.slots[sequence] for sequence in sequences]),
            seq_lens_upper_bound_np=np.array(lengths),
        )
        return self.batch.pick(logits, context)

    def _emitted(self, sequence, token):
        self.tokens[self.slots[sequence], PROMPT_LENGTH + len(sequence.output) - 1] = token
