"""The device's half of a step: fair draws from the final distribution. It sees no key.

Nothing here waits for the device.
"""

from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from timemark._sampling._shaping import Shaping, final_weights
from timemark._sampling._transfer import upload

if TYPE_CHECKING:
    from timemark._sampling import _native as native
else:
    try:
        native = import_module("timemark._sampling._native")
    except ImportError:  # it was installed without a C compiler
        native = None

NO_TOKEN = -1
"""Drawn from a row that is no distribution (NaN, or every token masked)."""

_WIDEST_VECTOR_BITS = 512
# The vocabulary is summed in groups, which spares a running sum over all of it.
_GROUP = 8
# Rows are taken a few at a time: on a CPU to stay in the cache, elsewhere to bound the memory.
_CPU_LOGITS_AT_ONCE, _LOGITS_AT_ONCE = 1 << 19, 1 << 26


@torch.inference_mode()
def draw_candidates(
    logits: Tensor,
    shaping: Shaping | None = None,
    *,
    count: int,
    strength: float = 1.0,
    rng: np.random.Generator | torch.Generator,
) -> Tensor:
    """`count` independent tokens for each row, as int32 on the logits' device.

    The first of a row is a fair draw on its own. The order of the others means nothing.
    """
    shaping = shaping or Shaping()
    rows, width = logits.shape
    device = logits.device

    is_plain = device.type == "cpu" and not shaping.truncates
    if native and is_plain and not isinstance(rng, torch.Generator):
        return _draw_natively(logits, shaping.temperature, strength, _rising(rows, count, rng))
    coarse, fine = _points(rows, count, device, rng)

    # Inverse transform sampling in two steps: a group of tokens, then one of its members.
    groups = torch.empty(rows, count, dtype=torch.long, device=device)
    members = torch.empty(rows, _GROUP, count, dtype=torch.float32, device=device)
    stride = max(1, (_CPU_LOGITS_AT_ONCE if device.type == "cpu" else _LOGITS_AT_ONCE) // width)
    for start in range(0, rows, stride):
        part = slice(start, start + stride)
        weights = final_weights(logits[part], shaping.rows(part), strength)
        _draw_groups(weights, coarse[part], groups[part], members[part])
    return _draw_members(members, fine, groups, -(-width // _GROUP))


def leave_only(logits: Tensor, tokens: list[int] | Tensor) -> Tensor:
    """Mask, in place, all but each row's token. A row with `NO_TOKEN` stays as it is."""
    if logits.device.type == "cpu":
        listed = tokens.tolist() if isinstance(tokens, Tensor) else tokens
        if NO_TOKEN not in listed:
            return logits.fill_(-torch.inf).scatter_(1, torch.tensor(listed)[:, None], 0)
    if not isinstance(tokens, Tensor):
        tokens = upload(np.array(tokens), logits.device)
    index = tokens.long()[:, None]
    is_picked, index = index != NO_TOKEN, index.clamp(min=0)
    standing = logits.gather(1, index).masked_fill_(is_picked, 0)
    return logits.masked_fill_(is_picked, -torch.inf).scatter_(1, index, standing)


def _draw_natively(
    logits: Tensor, temperature: Tensor | None, strength: float, points: NDArray[np.float64]
) -> Tensor:
    scales = np.full(len(logits), 1 / strength, np.float32)
    if temperature is not None:
        scales /= temperature.float().numpy()
    tokens = np.empty(points.shape, np.int32)
    rows = np.ascontiguousarray(logits.detach().float().numpy())
    native.draw(rows, scales, points, tokens, _WIDEST_VECTOR_BITS)
    return torch.from_numpy(tokens)


def _rising(rows: int, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """On a CPU, looking points up in rising order is several times faster."""
    points = rng.random((rows, count))
    points[:, 1:].sort(axis=1)
    return points


def _points(
    rows: int, count: int, device: torch.device, rng: np.random.Generator | torch.Generator
) -> tuple[Tensor, Tensor]:
    """Uniform numbers that choose a group, and one of its members.

    In float32 a running sum near 1 would step over every token below 6e-8. MPS has no float64.
    """
    if isinstance(rng, torch.Generator):
        coarse = torch.rand(rows, count, dtype=torch.float64, device=device, generator=rng)
        return coarse, torch.rand(rows, count, dtype=torch.float32, device=device, generator=rng)
    points = _rising(rows, count, rng) if device.type == "cpu" else rng.random((rows, count))
    coarse = upload(points.astype(np.float32) if device.type == "mps" else points, device)
    return coarse, upload(rng.random((rows, count), np.float32), device)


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
