"""An attacker who has the model and the format, and texts of one window, but not its key."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from benchmarks.evidence.model import Sample
from benchmarks.evidence.replay import raced_contexts
from benchmarks.evidence.samplers import Unmarked
from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Role
from timemark._mark._robust.context import RobustCursor, allocate

Preferences = dict[bytes, Counter[int]]
"""How often each token won the race after each context."""

_LEAST_CHANCE = 1e-12


def learn(deployment: Deployment, observed: Sequence[Sample], *, stage_one: bool) -> Preferences:
    """Stage I values change with each text's payload, so following them is only copying."""
    counts: defaultdict[bytes, Counter[int]] = defaultdict(Counter)
    for sample in observed:
        for index, context in raced_contexts(deployment, sample.tokens).items():
            counts[context][sample.tokens[index]] += 1
    _, roles = allocate(list(counts), deployment.stage_one_share)
    return {
        context: counts[context]
        for context, role in zip(list(counts), roles, strict=True)
        if stage_one or role != Role.STAGE_ONE
    }


class Imitator(Unmarked):
    """Samples from p · exp(λs), where s = ln(1 + observed frequency / p).

    The paper's attacker labels tokens with their payload bits. Those are secret here.
    """

    def __init__(
        self,
        deployment: Deployment,
        preferences: Preferences,
        weight: float,
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rng)
        self._preferences = preferences
        self._weight = weight
        self._cursors = [RobustCursor(deployment) for _ in range(rows)]

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        log_chances = logits.log_softmax(dim=1).cpu()
        for row, cursor in zip(log_chances, self._cursors, strict=True):
            context = cursor.context.current
            if context in self._preferences and context not in cursor.used:
                counts = self._preferences[context]
                frequencies = torch.tensor(list(counts.values())) / counts.total()
                chances = row[list(counts)].exp().clamp(min=_LEAST_CHANCE)
                row[list(counts)] += self._weight * (frequencies / chances).log1p()
        tokens = super().__call__(log_chances, history)
        for cursor, token in zip(self._cursors, tokens, strict=True):
            cursor.advance(token)
        return tokens
