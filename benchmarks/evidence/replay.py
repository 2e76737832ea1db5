"""The key under which a text would have been written, had the defaults been others.

The race keeps the model's distribution, so a text is as likely under one set of defaults as under
another. Given the text, the winner's u is V^(c/m): V is uniform, and c of the m candidates that
are not silent are of its class. So only the keyed values need to be drawn again, not the tokens.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from unittest import mock

import numpy as np

from benchmarks.evidence.model import Sample
from timemark._mark import _kernel
from timemark._mark._deployment import Deployment
from timemark._mark._keys import KeyList
from timemark._mark._prf import make_blocks
from timemark._mark._reading import Mark, Plan
from timemark._mark._robust.context import RobustCursor, allocate, keying
from timemark._mark._robust.reading import RobustReading
from timemark._shared._keys import WindowKey
from timemark._text._vocabulary import SILENT


@dataclass(frozen=True)
class ReplayedKey:
    """Stands in for a key and its cipher: set values for some blocks, `others` for the rest."""

    outputs: Mapping[bytes, bytes]
    others: WindowKey

    def cipher(self) -> "ReplayedKey":
        return self

    def update(self, plain: bytes) -> bytes:
        random = self.others.cipher().update(plain)
        blocks = (slice(start, start + 16) for start in range(0, len(plain), 16))
        return b"".join([self.outputs.get(plain[block], random[block]) for block in blocks])

    def update_into(self, plain: bytes, room: memoryview) -> None:
        room[: len(plain)] = self.update(plain)


def raced_contexts(deployment: Deployment, tokens: list[int]) -> dict[int, bytes]:
    """The context of each token that the race chooses, by its index."""
    cursor = RobustCursor(deployment)
    raced = {}
    for index, token in enumerate(tokens):
        context = cursor.context.current
        is_silent = deployment.vocabulary[token].class_id == SILENT
        if context and context not in cursor.used and not is_silent:
            raced[index] = context
        cursor.advance(token)
    return raced


def replay(
    deployment: Deployment, candidates: int, sample: Sample, rng: np.random.Generator
) -> ReplayedKey:
    others = WindowKey(rng.bytes(32))
    uniforms = rng.random(len(sample.tokens))
    own, audible = np.clip(sample.notes["chances"], 1e-30, 1).T
    rivals = rng.binomial(candidates - 1, audible)
    allies = rng.binomial(rivals, np.minimum(own / audible, 1))
    winning = uniforms ** ((1 + allies) / (1 + rivals))

    raced = raced_contexts(deployment, sample.tokens)
    context_ids, roles = allocate(list(raced.values()), deployment.stage_one_share)
    tweaks, flips = keying(roles, sample.notes["payload"])
    classes = [deployment.vocabulary[sample.tokens[index]].class_id for index in raced]
    values = (winning[list(raced)] * 2**32).astype(np.uint32) ^ flips
    blocks = make_blocks(context_ids, classes, tweaks)
    outputs = {
        block.tobytes(): value.to_bytes(16, "little")
        for block, value in zip(blocks, values.tolist(), strict=True)
    }
    return ReplayedKey(outputs, others)


class _OnlyKey(KeyList):
    def __init__(self, key: ReplayedKey) -> None:
        super().__init__([key.others.secret])
        self._key = key

    def __getitem__(self, index: int) -> ReplayedKey:
        return self._key

    def part(self, indices: slice) -> "_OnlyKey":
        return self


def find_marks(reading: RobustReading, key: ReplayedKey, plan: Plan) -> list[Mark]:
    """On the NumPy path, since the kernel takes only real keys. Both choose alike."""
    with mock.patch.object(_kernel, "is_ready", False):
        return reading.conclude(reading.scan(_OnlyKey(key), plan)[0], plan)
