"""The generation loop: temperature, no repeated trigram, no end of text, and any sampler."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor
from transformers import AutoModelForCausalLM, AutoTokenizer, DynamicCache, PreTrainedModel

from benchmarks.evidence import cpu_decoder


@dataclass(frozen=True)
class Sample:
    tokens: list[int]
    surprisal: list[float]
    """Of each token in bits, under the distribution that an unmarked sampler would have used."""
    notes: dict[str, Any] = field(default_factory=dict)


class Sampler(Protocol):
    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        """Each row's next token, from its final logits. `history` includes the prompt."""

    def notes(self, row: int) -> dict[str, Any]:
        """What to keep with the finished text."""


class _StockDecoder:
    def __init__(self, network: PreTrainedModel, padding: Tensor, length: int) -> None:
        self._network = network
        self._cache = DynamicCache()
        self._mask = torch.nn.functional.pad(~padding, (0, length), value=True).to(network.device)

    def step(self, tokens: Tensor, positions: Tensor) -> Tensor:
        output = self._network(
            tokens,
            position_ids=positions,
            attention_mask=self._mask[:, : self._cache.get_seq_length() + 1],
            past_key_values=self._cache,
        )
        return output.logits[:, 0].float()


class Model:
    def __init__(self, name: str, device: str) -> None:
        self.device = device
        self._tokenizer = AutoTokenizer.from_pretrained(name)
        dtype = torch.float32 if device == "cpu" else "auto"
        network = AutoModelForCausalLM.from_pretrained(name, dtype=dtype)
        self._network = network.to(device).requires_grad_(False)
        self._decoder = cpu_decoder.CpuDecoder if device == "cpu" else _StockDecoder
        if device == "cpu":
            cpu_decoder.prepare(self._network)

    @torch.inference_mode()
    def generate(
        self, prompts: Sequence[str], length: int, temperature: float, sampler: Sampler
    ) -> list[Sample]:
        # A low temperature fills the softmax with denormal numbers, which are ten times slower.
        torch.set_flush_denormal(True)
        encoded = self._tokenizer(list(prompts)).input_ids
        opening = max(map(len, encoded))
        history = torch.tensor([[0] * (opening - len(ids)) + ids + [0] * length for ids in encoded])
        starts = torch.tensor([[opening - len(ids)] for ids in encoded])
        decoder = self._decoder(self._network, torch.arange(opening) < starts, opening + length)
        bans = [_TrigramBan(ids) for ids in encoded]
        surprisal = torch.zeros(len(prompts), length)

        for column in range(1, opening + length):
            positions = (column - 1 - starts).clamp(min=0).to(self.device)
            logits = decoder.step(history[:, column - 1 : column].to(self.device), positions)
            if column < opening:
                continue
            logits /= temperature
            logits[:, self._tokenizer.all_special_ids] = -torch.inf
            banned = [(row, token) for row, ban in enumerate(bans) for token in ban.banned()]
            if banned:
                logits[tuple(torch.tensor(banned).T)] = -torch.inf
            tokens = sampler(logits, history[:, :column])
            history[:, column] = torch.tensor(tokens)
            surprisal[:, column - opening] = torch.nn.functional.cross_entropy(
                logits, history[:, column].to(self.device), reduction="none"
            )
            for ban, token in zip(bans, tokens, strict=True):
                ban.extend(token)

        torch.set_flush_denormal(False)
        bits = (surprisal.double().numpy() / np.log(2)).round(4).tolist()
        outputs = history[:, opening:].tolist()
        return [Sample(outputs[row], bits[row], sampler.notes(row)) for row in range(len(prompts))]


class _TrigramBan:
    """The rule of transformers' `no_repeat_ngram_size=3`, kept up one token at a time."""

    def __init__(self, prompt: list[int]) -> None:
        self._followers: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        self._pair: tuple[int, ...] = ()
        for token in prompt:
            self.extend(token)

    def banned(self) -> list[int]:
        return self._followers[self._pair]

    def extend(self, token: int) -> None:
        self._followers[self._pair].append(token)
        self._pair = (*self._pair[-1:], token)


load_model = cache(Model)
