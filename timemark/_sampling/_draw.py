"""The device's half of a step: fair draws from the final distribution. It sees no key.

This is the only module of the core that imports torch. Nothing here waits for the device.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

NO_TOKEN = -1
"""Drawn from a row that is no distribution (NaN, or every token masked)."""

# The vocabulary is summed in groups, which spares a running sum over all of it.
_GROUP = 8
# On a CPU, rows are taken a few at a time so that they stay in the cache.
_CPU_LOGITS_AT_ONCE = 1 << 19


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


@torch.inference_mode()
def draw_candidates(
    logits: Tensor,
    shaping: Shaping | None = None,
    *,
    count: int,
    strength: float = 1.0,
    rng: np.random.Generator,
) -> Tensor:
    """`count` independent tokens for each row, as int32 on the logits' device.

    The first of a row is a fair draw on its own. The order of the others means nothing.
    """
    shaping = shaping or Shaping()
    rows, width = logits.shape
    device = logits.device

    # The host's generator serves every device, so no device's own random numbers matter.
    # Looking the points up in rising order is several times faster.
    points = rng.random((rows, count))
    points[:, 1:].sort(axis=1)
    # In float32 a running sum near 1 would step over every token below 6e-8. MPS has no float64.
    coarse = _to_device(points.astype(np.float32) if device.type == "mps" else points, device)
    fine = _to_device(rng.random((rows, count), np.float32), device)

    # Inverse transform sampling in two steps: a group of tokens, then one of its members.
    groups = torch.empty(rows, count, dtype=torch.long, device=device)
    members = torch.empty(rows, _GROUP, count, dtype=torch.float32, device=device)
    stride = max(1, _CPU_LOGITS_AT_ONCE // width if device.type == "cpu" else rows)
    for start in range(0, rows, stride):
        part = slice(start, start + stride)
        weights = _final(logits[part], shaping.rows(part), strength)
        _draw_groups(weights, coarse[part], groups[part], members[part])
    return _draw_members(members, fine, groups, -(-width // _GROUP))


def leave_only(logits: Tensor, tokens: list[int]) -> Tensor:
    """Mask, in place, all but each row's token. A row with `NO_TOKEN` stays as it is."""
    index = _to_device(np.array(tokens, np.int64)[:, None], logits.device)
    if NO_TOKEN not in tokens:
        return logits.fill_(-torch.inf).scatter_(1, index, 0)
    rows = _to_device(np.flatnonzero(np.array(tokens) != NO_TOKEN), logits.device)
    logits.index_fill_(0, rows, -torch.inf)[rows, index[rows, 0]] = 0
    return logits


def _to_device(array: NDArray[Any], device: torch.device) -> Tensor:
    return torch.from_numpy(array).to(device, non_blocking=True)


def _final(logits: Tensor, shaping: Shaping, strength: float) -> Tensor:
    """Weights in proportion to the final distribution."""
    logits = logits.float()
    if shaping.temperature is not None:
        logits = logits / shaping.temperature[:, None]
    weights = (logits if strength == 1 else logits / strength).softmax(dim=1)
    if any(setting is not None for setting in (shaping.min_p, shaping.top_k, shaping.top_p)):
        chances = weights if strength == 1 else logits.softmax(dim=1)
        weights *= _at_least(chances, _lowest_kept(chances, shaping))
    return weights


def _at_least(chances: Tensor, floor: Tensor) -> Tensor:
    """As ones and zeros, since a CPU is slow with masks of booleans."""
    return torch.ge(chances, floor, out=torch.empty_like(chances))


def _lowest_kept(chances: Tensor, shaping: Shaping) -> Tensor:
    rows, width = chances.shape
    floor = chances.new_zeros(rows, 1)
    if shaping.min_p is not None:
        floor = chances.amax(dim=1, keepdim=True) * shaping.min_p[:, None].float()
    if shaping.top_k is None and shaping.top_p is None:
        return floor
    top_k = floor.new_zeros(rows) if shaping.top_k is None else shaping.top_k
    top_k = torch.where(top_k < width, top_k, 0).long()[:, None]
    top_p = floor.new_ones(rows, 1) if shaping.top_p is None else shaping.top_p[:, None].float()

    def mass_kept() -> Tensor:
        return (chances * _at_least(chances, floor)).sum(dim=1, keepdim=True)

    depth = width
    if chances.device.type == "cpu":
        # Here a count costs no wait and spares most of the sort. The tokens below this chance
        # together weigh less than top-p drops.
        likely = _at_least(chances, (1 - top_p) * mass_kept() / width).sum(dim=1, keepdim=True)
        depth = max(1, int(torch.where(top_k > 0, top_k, likely * (top_p < 1)).max()))
    falling = chances.topk(depth, dim=1).values
    kth = falling.gather(1, (top_k - 1).clamp(min=0))
    floor = floor.maximum(torch.where(top_k > 0, kth, 0))
    last = torch.searchsorted(falling.cumsum(dim=1), top_p * mass_kept()).clamp(max=depth - 1)
    return floor.maximum(torch.where(top_p < 1, falling.gather(1, last), 0))


def _draw_groups(weights: Tensor, points: Tensor, groups: Tensor, members: Tensor) -> None:
    """Fill `groups` with each point's group, and `members` with the weights in that group."""
    if spare := -weights.shape[1] % _GROUP:
        weights = torch.nn.functional.pad(weights, (0, spare))
    grouped = weights.view(len(weights), _GROUP, -1)
    mass = grouped.sum(dim=1).cumsum(dim=1, dtype=points.dtype)
    torch.searchsorted(mass, points * mass[:, -1:], right=True, out=groups)
    groups.clamp_(max=mass.shape[1] - 1)
    torch.gather(grouped, 2, groups[:, None].expand_as(members), out=members)


def _draw_members(members: Tensor, points: Tensor, groups: Tensor, group_count: int) -> Tensor:
    # Added one by one, so that on any device a member without weight takes up no room.
    running = members.unbind(dim=1)
    for below, above in pairwise(running):
        above += below
    total = running[-1].clone()
    target = points * total
    is_sound = target < total
    member = members.le_(target[:, None]).sum(dim=1)
    tokens = member.int() * group_count + groups.int()

    # Rounding can land on a group without weight. Another draw then stands in.
    stand_in = torch.where(is_sound, tokens, NO_TOKEN).amax(dim=1, keepdim=True)
    return torch.where(is_sound, tokens, stand_in)
