"""transformers' two watermarks. Each text has its own key, as it has under TimeMark."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from transformers import SynthIDTextWatermarkingConfig, WatermarkingConfig

from benchmarks.evidence.samplers import Unmarked
from timemark._mark._statistics import log_binomial_tail

# As in the example in transformers' documentation; these have no defaults.
_SYNTHID_LAYERS = 9
_SYNTHID_NGRAM = 5


class GreenList:
    def __init__(self, width: int, key: int) -> None:
        self.processor = WatermarkingConfig(hashing_key=key).construct_processor(width, "cpu")

    def log_p(self, tokens: Sequence[int]) -> float:
        """Each distinct pair counts once. Lists have a fixed size, so the tail is conservative."""
        pairs = set(pairwise(tokens))
        green = sum(
            token in self.processor._get_greenlist_ids(torch.tensor([before]))
            for before, token in pairs
        )
        return log_binomial_tail(len(pairs), green, WatermarkingConfig().greenlist_ratio)


class SynthId:
    def __init__(self, width: int, key: int) -> None:
        keys = np.random.default_rng(key).integers(1 << 31, size=_SYNTHID_LAYERS).tolist()
        config = SynthIDTextWatermarkingConfig(ngram_len=_SYNTHID_NGRAM, keys=keys)
        self.processor = config.construct_processor(width, "cpu")

    def log_p(self, tokens: Sequence[int]) -> float:
        """The mean detector, which needs no training, on each context's first use."""
        ids = torch.tensor([tokens])
        is_first_use = self.processor.compute_context_repetition_mask(ids)
        bits = self.processor.compute_g_values(ids)[is_first_use]
        chance = self.processor.sampling_table.double().mean().item()
        return log_binomial_tail(bits.numel(), int(bits.sum()), chance)


class PeerSampler(Unmarked):
    def __init__(self, peers: Sequence[GreenList | SynthId], rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._peers = peers

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        rows = zip(self._peers, history.split(1), logits.cpu().split(1), strict=True)
        marked = torch.cat([peer.processor(ids, scores) for peer, ids, scores in rows])
        return super().__call__(marked, history)
