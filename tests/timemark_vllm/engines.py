"""Small imitations of vLLM's two model runners, whose scheduling a test can dictate."""

import re
from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import torch

from tests.support import human_prose
from timemark._sampling import leave_only
from timemark_vllm._request import TICKET_ARGUMENT
from timemark_vllm._v1 import batch as v1
from timemark_vllm._v2 import batch as v2

END = 50256
WIDTH = 50304  # wider than the tokenizer, as many models are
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
        "structured_outputs": None,
        "extra_args": {TICKET_ARGUMENT: ticket} | (extra_args or {}),
    }
    return SimpleNamespace(**defaults | changes)


@dataclass(eq=False)
class Sequence:
    params: SimpleNamespace
    script: dict[int, int] = field(default_factory=dict)
    """Positions at which the model is certain of its token."""
    prompt: list[int] = field(default_factory=lambda: [7] * 3)
    choices: int = 30
    """How many words are open to the model elsewhere."""
    forced: dict[int, int] = field(default_factory=dict)
    """Positions at which the engine overrules the processor, as a thinking budget does."""
    output: list[int] = field(default_factory=list)
    ranks: list[int] = field(default_factory=list)
    """How many tokens the model preferred to each one that was emitted."""
    logits: deque = field(default_factory=lambda: deque(maxlen=210))
    """Those of the latest tokens."""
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
        self.drafted = self.accepted = 0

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
        drafts, rows = zip(*map(self._speculate, sequences), strict=True)
        logits = torch.cat(rows)
        left = self._sample(logits.clone(), sequences, drafts).split(list(map(len, rows)))
        for sequence, *verified in zip(sequences, drafts, rows, left, strict=True):
            if not sequence.is_prefilling:
                self._verify(sequence, *verified)

    def _verify(self, sequence, drafts, rows, tokens):
        self.drafted += len(drafts)
        for draft, row, token in zip([*drafts, None], rows, tokens.tolist(), strict=True):
            token = sequence.forced.get(len(sequence.output), token)
            sequence.output.append(token)
            sequence.ranks.append(int((row > row[token]).sum()))
            sequence.logits.append(row)
            self._emitted(sequence, token)
            if token != draft or sequence.is_finished:
                return
            self.accepted += 1

    def _speculate(self, sequence):
        """Drafts, and the logits before each and after the last."""
        return [], self._logits(sequence, len(sequence.output))[None]

    def _logits(self, sequence, position):
        row = torch.full((WIDTH,), -torch.inf)
        if position in sequence.script or position % 15 == 14:
            row[sequence.script.get(position, self._full_stop)] = 0
        else:
            words = self.rng.choice(self._words, sequence.choices, replace=False)
            row[words] = torch.linspace(0, -1, sequence.choices)
        return row


class V1(Engine):
    """With async scheduling: a token is a placeholder until just before the next is sampled."""

    def __init__(self, marker):
        super().__init__(marker)
        self.batch = v1.Batch(marker)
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
            added.append((index, sequence.params, sequence.prompt, self._lists[sequence]))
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

    def _sample(self, logits, sequences, _drafts):
        for sequence in sequences:
            self._lists[sequence][:] = sequence.output
        temperatures = [[sequence.params.temperature] for sequence in sequences]
        if any(temperature for [temperature] in temperatures):
            tempered = logits / torch.tensor([[t or 1] for [t] in temperatures])
            leave_only(logits, self.batch.pick(tempered))
        self.batch.note_greedy(tokens := logits.argmax(1))
        return tokens

    def _emitted(self, sequence, _token):
        self._lists[sequence].append(-1)


class V2(Engine):
    most_drafts = 0

    def __init__(self, marker, device="cpu"):
        super().__init__(marker)
        self.tokens = torch.zeros(SLOTS, 1100, dtype=torch.int32)
        self.state = SimpleNamespace(
            device=torch.device(device),
            max_num_reqs=SLOTS,
            vocab_size=WIDTH,
            all_token_ids=SimpleNamespace(gpu=self.tokens.to(device), stage_write=self._write),
            prompt_len=SimpleNamespace(np=np.zeros(SLOTS, np.int32)),
        )
        self.batch = v2.Batch(marker, self.state, self.most_drafts, rng=np.random.default_rng(1))
        self.slots = {}
        self.resting = []
        """These keep their slots although they are not scheduled."""

    def _write(self, slot, start, tokens):
        self.tokens[slot, start : start + len(tokens)] = torch.tensor(tokens)

    def _schedule(self, sequences):
        kept = [*sequences, *self.resting]
        self.slots = {sequence: slot for sequence, slot in self.slots.items() if sequence in kept}
        for sequence in (new for new in sequences if new not in self.slots):
            slot = int(self.rng.choice(sorted(set(range(SLOTS)) - set(self.slots.values()))))
            self.slots[sequence] = slot
            self.state.prompt_len.np[slot] = len(sequence.prompt)
            self.state.all_token_ids.stage_write(slot, 0, sequence.prompt + sequence.output)
            self.batch.add(slot, sequence.params)
        if not sequences:
            self.batch.tend()
        return [sequences[index] for index in self.rng.permutation(len(sequences))]

    def context(self, sequences, drafts):
        rows, bounds = [], []
        for sequence, drafted in zip(sequences, drafts, strict=True):
            known = [7] if sequence.is_prefilling else sequence.prompt + sequence.output
            for offset, token in enumerate([known[-1], *drafted]):
                rows.append([self.slots[sequence], offset, len(known) - 1 + offset, token])
            # Under async scheduling the host counts the last step's drafts as accepted.
            bounds.append(len(known) + len(drafted) + self.most_drafts * bool(drafted))
        slots, offsets, positions, inputs = torch.tensor(rows).T.to(self.state.device)
        return SimpleNamespace(
            idx_mapping_np=np.array([self.slots[sequence] for sequence in sequences]),
            seq_lens_upper_bound_np=np.array(bounds),
            expanded_idx_mapping=slots,
            expanded_local_pos=offsets,
            pos=positions,
            input_ids=inputs,
        )

    def _sample(self, logits, sequences, drafts):
        picks = self.batch.pick(logits, self.context(sequences, drafts))
        return leave_only(logits, picks).argmax(1)

    def _emitted(self, sequence, token):
        self.tokens[self.slots[sequence], len(sequence.prompt) + len(sequence.output) - 1] = token


class Speculating(V2):
    """Its drafts are the likeliest tokens. Now and then there are fewer, or placeholders."""

    most_drafts = 3

    def _speculate(self, sequence):
        count = self.rng.choice([0, 1, 3, 3, 3]) * (not sequence.is_prefilling)
        rows = [self._logits(sequence, len(sequence.output) + n) for n in range(count + 1)]
        drafts = [int(row.argmax()) if self.rng.random() < 0.95 else -1 for row in rows[:-1]]
        return drafts, torch.stack(rows)
