"""Unmarked sampling, and the product's own sampling step."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from transformers import AutoTokenizer

from benchmarks.evidence.windows import Calendar
from keyservice._provider._engine_marker import EngineMarker
from keyservice._shared._settings import Settings
from timemark._mark._deployment import Deployment
from timemark._text._vocabulary import normalise_tokenizer


@cache
def deployment_of(model: str, profile: str = "robust") -> Deployment:
    tokenizer_json = AutoTokenizer.from_pretrained(model).backend_tokenizer.to_str()
    return Deployment(profile, normalise_tokenizer(tokenizer_json))


class Unmarked:
    """Shares no code with the product, since the product's output is compared with it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        mass = logits.softmax(dim=1).cpu().cumsum(dim=1, dtype=torch.float64)
        targets = torch.from_numpy(self._rng.random((len(mass), 1))) * mass[:, -1:]
        return torch.searchsorted(mass, targets, right=True)[:, 0].tolist()

    def notes(self, row: int) -> dict[str, Any]:
        return {}


class Marked:
    def __init__(
        self, model: str, settings: Settings, windows: Sequence[int], rng: np.random.Generator
    ) -> None:
        calendar = Calendar(windows[0])
        tokenizer_json = deployment_of(model).tokenizer_json
        self._marker = EngineMarker(
            tokenizer_json, settings, service=calendar, clock=calendar, rng=rng, background=False
        )
        self._generations = []
        for calendar.window in windows:
            self._generations.append(self._marker.begin())

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        tokens = self._marker.choose(self._marker.draw(logits).cpu().numpy(), self._generations)
        for generation, token in zip(self._generations, tokens, strict=True):
            generation.commit(token)
        return tokens

    def notes(self, row: int) -> dict[str, Any]:
        """The product never stores the payload. Here it shows what the search could have found."""
        return {"payload": self._generations[row].stretch.secret.payload}
