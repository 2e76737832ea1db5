"""From a model's logits to the final distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Truncate = Callable[[Tensor, Tensor | None, Tensor | None], Tensor]
"""Masks float32 logits by top-k and then top-p. It may do so in place."""


@dataclass(frozen=True, slots=True)
class Shaping:
    """Sampling settings that are still to be applied, in this order; one value per row."""

    temperature: Tensor | None = None
    """Above 0."""
    min_p: Tensor | None = None
    top_k: Tensor | None = None
    """0 or less keeps every token."""
    top_p: Tensor | None = None
    truncate: Truncate | None = None
    """The engine's own top-k and top-p, where they are faster than a sort."""

    def rows(self, rows: slice) -> "Shaping":
        settings = self.temperature, self.min_p, self.top_k, self.top_p
        temperature, min_p, top_k, top_p = (None if s is None else s[rows] for s in settings)
        return Shaping(temperature, min_p, top_k, top_p, self.truncate)

    @property
    def truncates(self) -> bool:
        return any(setting is not None for setting in (self.min_p, self.top_k, self.top_p))


def final_weights(logits: Tensor, shaping: Shaping, strength: float) -> Tensor:
    """Weights in proportion to the final distribution."""
    if shaping.temperature is not None:
        logits = logits.float() / shaping.temperature[:, None].float()
    else:
        logits = logits.to(torch.float32, copy=bool(shaping.truncates and shaping.truncate))
    if shaping.truncates and shaping.truncate:
        logits = _truncated_by_engine(logits, shaping, shaping.truncate)
    weights = (logits if strength == 1 else logits / strength).softmax(dim=1)
    if shaping.truncates and not shaping.truncate:
        weights *= _kept(weights if strength == 1 else logits.softmax(dim=1), shaping)
    return weights


def _truncated_by_engine(logits: Tensor, shaping: Shaping, truncate: Truncate) -> Tensor:
    if shaping.min_p is not None:
        floor = logits.amax(dim=1, keepdim=True) + shaping.min_p[:, None].log()
        logits.masked_fill_(logits < floor, -torch.inf)
    top_k, width = shaping.top_k, logits.shape[1]
    if top_k is not None:
        top_k = torch.where(top_k > 0, top_k, width).clamp(max=width).int()
    # A copy, because vLLM's kernel is compiled anew for a slice that is not aligned.
    return truncate(logits, top_k, None if shaping.top_p is None else shaping.top_p.clone())


def _kept(chances: Tensor, shaping: Shaping) -> Tensor:
    """As ones and zeros, since a CPU is slow with masks of booleans."""
    rows, width = chances.shape
    floor = chances.new_zeros(rows, 1)
    if shaping.min_p is not None:
        floor = chances.amax(dim=1, keepdim=True) * shaping.min_p[:, None].float()
    if shaping.top_k is not None:
        top_k = torch.where(shaping.top_k < width, shaping.top_k, 0).long()[:, None]
        falling = chances.topk(_depth(top_k, width), dim=1).values
        kth = falling.gather(1, (top_k - 1).clamp(min=0))
        floor = floor.maximum(torch.where(top_k > 0, kth, 0))
    kept = _at_least(chances, floor)
    if shaping.top_p is None:
        return kept

    top_p = shaping.top_p[:, None].float()
    chances = chances * kept
    mass = chances.sum(dim=1, keepdim=True)
    # The tokens below this chance together weigh less than top-p drops.
    likely = _at_least(chances, (1 - top_p) * mass / width).sum(dim=1, keepdim=True)
    tokens = chances.topk(_depth(likely * (top_p < 1), width), dim=1, sorted=False).indices
    # The edge cuts through equal chances, which bfloat16 makes common. As in vLLM's kernel, the
    # lower ids stay.
    tokens = tokens.sort(dim=1).values
    falling, order = chances.gather(1, tokens).sort(dim=1, descending=True, stable=True)
    is_inside = falling.cumsum(dim=1) - falling < top_p * mass
    tokens = tokens.gather(1, order)
    stays = kept.gather(1, tokens) * (is_inside | (top_p >= 1))
    return kept.mul_(top_p >= 1).scatter_(1, tokens, stays)


def _depth(counts: Tensor, width: int) -> int:
    """How many of the likeliest tokens to sort. Only on a CPU does a count cost no wait."""
    return max(1, int(counts.max())) if counts.device.type == "cpu" else width


def _at_least(chances: Tensor, floor: Tensor) -> Tensor:
    return torch.ge(chances, floor, out=torch.empty_like(chances))
