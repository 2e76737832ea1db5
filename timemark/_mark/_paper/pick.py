"""Add δ to the wanted half of the vocabulary by rejection, without touching the vocabulary."""

import math
from collections.abc import Sequence

import numpy as np

from timemark._mark._codebook import CODE_BITS
from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Candidates, Role, Secret
from timemark._mark._paper.scheme import DELTA, STAGE_ONE_TOKENS, PaperCursor, is_green, keying
from timemark._mark._prf import evaluate_each, make_blocks

# All of them are rejected with a chance below (1 − e^−δ)^256 = 3e-10; one is taken anyway.
CANDIDATES = 256


def pick(
    deployment: Deployment,
    candidates: Candidates,
    cursors: Sequence[PaperCursor],
    secrets: Sequence[Secret],
    rng: np.random.Generator,
) -> tuple[list[int], list[int]]:
    positions = np.array([cursor.position for cursor in cursors])
    prefixes = np.array([cursor.prefix_id for cursor in cursors], np.uint64)
    tweaks, wants_green = keying(positions, np.array([secret.payload for secret in secrets]))
    blocks = make_blocks(prefixes[:, None], candidates, tweaks[:, None])
    values = evaluate_each([s.cipher for s in secrets], list(blocks)).reshape(candidates.shape)
    # A lot below 1 accepts its candidate, and each accepted one is as likely to have the least.
    is_wanted = is_green(values) == wants_green[:, None]
    lots = rng.random(candidates.shape) * np.where(is_wanted, 1, math.exp(DELTA))
    tokens = candidates[np.arange(len(cursors)), lots.argmin(axis=1)]
    roles = np.where(positions < STAGE_ONE_TOKENS, Role.STAGE_ONE, positions % CODE_BITS)
    return tokens.tolist(), roles.tolist()
