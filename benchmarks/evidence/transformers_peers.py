"""transformers' two watermarks: each samples, and gives the logarithm of a text's p-value."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from transformers import SynthIDTextWatermarkingConfig, WatermarkingConfig

from benchmarks.evidence.samplers import Unmarked
from timemark._statistics import log_binomial_tail

# The nine layers and the n-gram length of the example in transformers' documentation.
_SYNTHID_LAYERS = 9
_SYNTHID_NGRAM = 5
_SYNTHID_KEYS = np.random.default_rng(0).integers(1000, size=_SYNTHID_LAYERS).tolist()


class GreenList(Unmarked):
    def __init__(self, vocabulary_size: int, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._processor = WatermarkingConfig().construct_processor(vocabulary_size, "cpu")

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        return super().__call__(self._processor(history, logits.cpu()), history)

    def log_p(self, tokens: Sequence[int]) -> float:
        """Each distinct pair counts once. One list's members exclude each other, which only
        makes the binomial tail conservative."""
        pairs = set(pairwise(tokens))
        lists = {
            before: self._processor._get_greenlist_ids(torch.tensor([before]))
            for before in set(tokens)
        }
        green = sum(token in lists[before] for before, token in pairs)
        ratio = self._processor.greenlist_size / self._processor.vocab_size
        return log_binomial_tail(len(pairs), green, ratio)


class SynthId(Unmarked):
    def __init__(self, vocabulary_size: int, rng: np.random.Generator) -> None:
        super().__init__(rng)
        config = SynthIDTextWatermarkingConfig(ngram_len=_SYNTHID_NGRAM, keys=_SYNTHID_KEYS)
        self._processor = config.construct_processor(vocabulary_size, "cpu")

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        return super().__call__(self._processor(history, logits.cpu()), history)

    def log_p(self, tokens: Sequence[int]) -> float:
        """The mean detector, which needs no training, on each context's first use."""
        ids = torch.tensor([tokens])
        is_first_use = self._processor.compute_context_repetition_mask(ids)
        bits = self._processor.compute_g_values(ids)[is_first_use]
        chance = self._processor.sampling_table.double().mean().item()
        return log_binomial_tail(bits.numel(), int(bits.sum()), chance)
