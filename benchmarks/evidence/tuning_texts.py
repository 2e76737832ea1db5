"""Marked texts on the tuning prompts, with what is needed to replay them under other defaults."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.evidence.corpora import LOW_LENGTH, MEDIUM_LENGTH
from benchmarks.evidence.corpus import Corpus
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.prompts import TUNING
from benchmarks.evidence.samplers import Marked, deployment_of
from keyservice._shared._settings import Settings
from timemark._text._vocabulary import SILENT


class _Recording(Marked):
    """Notes the chance of each token's class, and of all classes that are not silent."""

    def __init__(self, model: str, windows: list[int], rng: np.random.Generator) -> None:
        super().__init__(model, Settings(), windows, rng)
        table = deployment_of(model).vocabulary.classes
        self._class_of = table.of_token[:-1]
        self._silent = np.flatnonzero(table.ids[self._class_of] == SILENT)
        self._members: defaultdict[int, list[int]] = defaultdict(list)
        for token, number in enumerate(self._class_of.tolist()):
            self._members[number].append(token)
        self._chances: list[list[tuple[float, float]]] = [[] for _ in windows]

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        tokens = super().__call__(logits, history)
        rows = torch.softmax(logits, dim=1).cpu().numpy()
        for record, chances, token in zip(self._chances, rows, tokens, strict=True):
            own = chances[self._members[self._class_of[token]]].sum()
            record.append((float(own), 1 - float(chances[self._silent].sum())))
        return tokens

    def notes(self, row: int) -> dict[str, Any]:
        return super().notes(row) | {"chances": self._chances[row]}


def tuning_texts(options: Options, point: str) -> list[Sample]:
    temperature = getattr(options, point)
    length = MEDIUM_LENGTH if point == "medium" else LOW_LENGTH
    corpus = Corpus(options, f"tuning-{point}", temperature, length, TUNING)
    return corpus.sample(
        options.tuning_texts,
        lambda windows, rng: _Recording(options.model, windows, rng),
        corpus.marking(),
    )
