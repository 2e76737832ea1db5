"""The device's half of a step: fair draws from the final distribution. It sees no key.

This is the only module of the core that imports torch. Nothing here waits for the device.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

NO_TOKEN = -1
"""Drawn from a row that is no distribution (NaN, or every token masked)."""

# The vocabulary is summed in groups, which spares a running sum over all of it.
_GROUP = 8
# On a CPU, rows are taken a few at a time so that they stay in the cache.
_CPU_LOGITS_AT_ONCE = 1 << 20


@dataclass(frozen=True, slots=True)
class Shaping:
    """Sampling settings that are still to be applied, in this order; one value per row."""

    temperature: Tensor | None = None
    """Above 0."""
    min_p: Tensor | None = None
    top_k: Tensor | None = None
    """0 or less keeps every token."""
    top_p: Tensor | None = None

    def rows(self, rows: slice) -> "Shaping":
        settings = self.temperature, self.min_p, self.top_k, self.top_p
        return Shaping(*(None if setting is None else setting[rows] for setting in settings))


@torch.no_grad()
def draw_candidates(
    logits: Tensor,
    shaping: Shaping | None = None,
    *,
    count: int,
    strength: float = 1.0,
    rng: np.random.Generator,
) -> Tensor:
    """`count` independent tokens for each row, as int32 on the logits' device."""
    shaping = shaping or Shaping()
    rows, width = logits.shape
    # The host's generator serves every device, so no device's own random numbers matter.
    uniforms = torch.from_numpy(rng.random((rows, 2, count)))
    if logits.device.type == "mps":  # has no float64
        uniforms = uniforms.float()
    uniforms = uniforms.to(logits.device, non_blocking=True)
    stride = max(1, _CPU_LOGITS_AT_ONCE // width if logits.device.type == "cpu" else rows)
    parts = [slice(start, start + stride) for start in range(0, max(rows, 1), stride)]
    return torch.cat(
        [_draw(_final(logits[p], shaping.rows(p), strength), uniforms[p]) for p in parts]
    )


def leave_only(logits: Tensor, tokens: list[int]) -> Tensor:
    """Mask, in place, all but each row's token. A row with `NO_TOKEN` stays as it is."""
    rows = [row for row, token in enumerate(tokens) if token != NO_TOKEN]
    index = torch.tensor([rows, [tokens[row] for row in rows]], dtype=torch.long)
    index = index.to(logits.device, non_blocking=True)
    if len(rows) == len(tokens):
        logits.fill_(-torch.inf)
    else:
        logits.index_fill_(0, index[0], -torch.inf)
    logits[index[0], index[1]] = 0
    return logits


def _final(logits: Tensor, shaping: Shaping, strength: float) -> Tensor:
    logits = logits.float()
    if shaping.temperature is not None:
        logits = logits / shaping.temperature[:, None]
    if any(setting is not None for setting in (shaping.min_p, shaping.top_k, shaping.top_p)):
        chances = logits.softmax(dim=1)
        dropped = chances < _lowest_kept(chances, shaping)
        if strength == 1:
            return chances.masked_fill_(dropped, 0)
        logits = logits.masked_fill(dropped, -torch.inf)
    return (logits if strength == 1 else logits / strength).softmax(dim=1)


def _lowest_kept(chances: Tensor, shaping: Shaping) -> Tensor:
    width = chances.shape[1]
    floor = chances.new_zeros(len(chances), 1)
    if shaping.min_p is not None:
        floor = chances.amax(dim=1, keepdim=True) * shaping.min_p[:, None]
    if shaping.top_k is None and shaping.top_p is None:
        return floor
    rising = _sorted(chances)
    if shaping.top_k is not None:
        kept = torch.where(shaping.top_k > 0, shaping.top_k, width).clamp(max=width).long()
        floor = floor.maximum(rising.gather(1, width - kept[:, None]))
    if shaping.top_p is not None:
        mass = rising.masked_fill(rising < floor, 0).cumsum(dim=1)
        spare = mass[:, -1:] * (1 - shaping.top_p[:, None].float())
        first_kept = torch.searchsorted(mass, spare, right=True).clamp(max=width - 1)
        floor = floor.maximum(rising.gather(1, first_kept))
    return floor


def _sorted(chances: Tensor) -> Tensor:
    if chances.device.type == "cpu":  # NumPy's vectorised sort is many times faster
        return torch.from_numpy(np.sort(chances.numpy(), axis=1))
    return chances.sort(dim=1).values


def _draw(weights: Tensor, uniforms: Tensor) -> Tensor:
    """Inverse transform sampling in two steps: a group of tokens, then one of its members."""
    rows, width = weights.shape
    groups = -(-width // _GROUP)
    if width % _GROUP:
        weights = torch.nn.functional.pad(weights, (0, groups * _GROUP - width))
    members = weights.view(rows, _GROUP, groups)

    # In float32 a running sum near 1 would step over every token below 6e-8.
    mass = members.sum(dim=1).cumsum(dim=1, dtype=uniforms.dtype)
    group = torch.searchsorted(mass, uniforms[:, 0] * mass[:, -1:], right=True)
    group.clamp_(max=groups - 1)

    within = members.gather(2, group[:, None].expand(-1, _GROUP, -1)).cumsum_(dim=1)
    target = uniforms[:, 1:].float() * within[:, -1:]
    member = (within[:, :-1] <= target).sum(dim=1)
    tokens = member * groups + group

    # Rounding can land on a masked token. The likeliest draw then stands in for it.
    chances = weights.gather(1, tokens)
    best_chance, best = chances.max(dim=1, keepdim=True)
    stand_in = torch.where(best_chance > 0, tokens.gather(1, best), NO_TOKEN)
    return torch.where(chances > 0, tokens, stand_in).int()
