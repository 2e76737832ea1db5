"""Choose among fair draws by a keyed race, so that over keys the choice is a fair draw too."""

import struct
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from timemark._mark import _kernel
from timemark._mark._codebook import COLUMNS
from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Candidates, Role, Secret
from timemark._mark._prf import evaluate_each, make_blocks
from timemark._mark._robust.context import RobustCursor, allocate, hash_contexts, keying
from timemark._text import SILENT, TOKEN_ID_BITS

CANDIDATES = 1024

# As in kernel.h: the half of a key that marks, the lot, the payload and the row.
_ENTRANT = struct.Struct("<16sdII")


def pick(
    deployment: Deployment,
    candidates: Candidates,
    cursors: Sequence[RobustCursor],
    secrets: Sequence[Secret],
    rng: np.random.Generator,
) -> tuple[list[int], list[int]]:
    table, firsts = deployment.vocabulary.classes, candidates[:, 0]
    tokens: list[int] = firsts.tolist()
    # Using a context's keyed values twice would bias the text towards loops.
    roles: list[int] = [Role.REPEATED_CONTEXT] * len(tokens)
    racing: dict[int, bytes] = {}
    for row, class_id in enumerate(table.ids[table.of_token.take(firsts, mode="clip")].tolist()):
        cursor = cursors[row]
        context = cursor.context.current
        if class_id == SILENT:
            roles[row] = Role.SILENT
        elif context is None:
            roles[row] = Role.SHORT_CONTEXT
        elif not cursor.has_used(context):
            racing[row] = context
    if racing:
        race = _race_natively if _kernel.is_ready else _race
        picks = race(deployment, candidates, racing, secrets, rng.random(len(racing)).tolist())
        for row, winner, role in zip(racing, *picks, strict=True):
            tokens[row], roles[row] = winner, role
    return tokens, roles


def _race_natively(
    deployment: Deployment,
    candidates: Candidates,
    racing: dict[int, bytes],
    secrets: Sequence[Secret],
    lots: list[float],
) -> tuple[list[int], list[int]]:
    table = deployment.vocabulary.classes
    entrants = [
        _ENTRANT.pack(secrets[row].key.secret, lot, secrets[row].payload, row)
        for row, lot in zip(racing, lots, strict=True)
    ]
    packed = _kernel.native.race(
        np.ascontiguousarray(candidates, np.int32),
        b"".join(entrants),
        hash_contexts(racing.values()),
        table.of_token,
        table.ids,
        COLUMNS,
        candidates.shape[1],
        deployment.stage_one_share,
    )
    picks = memoryview(packed).cast("i").tolist()
    return picks[::2], picks[1::2]


def _race(
    deployment: Deployment,
    candidates: Candidates,
    racing: dict[int, bytes],
    secrets: Sequence[Secret],
    lots: list[float],
) -> tuple[list[int], list[int]]:
    """The winner and the role of each racing row."""
    table = deployment.vocabulary.classes
    candidates, secrets = candidates[list(racing)], [secrets[row] for row in racing]
    context_ids, roles = allocate(racing.values(), deployment.stage_one_share)
    rows, width = candidates.shape

    # 1. Sort each row by class, and find its groups. Every row has one that is not silent.
    entries = table.of_token.take(candidates, mode="clip") << TOKEN_ID_BITS | candidates
    entries.sort(axis=1)
    entries = entries.ravel()
    classes = entries >> TOKEN_ID_BITS
    is_edge = np.empty(len(entries) + 1, np.bool_)
    np.not_equal(classes[1:], classes[:-1], out=is_edge[1:-1])
    is_edge[::width] = True
    edges = np.flatnonzero(is_edge)
    starts, counts = edges[:-1], edges[1:] - edges[:-1]
    row_of = starts // width
    row_edges = np.searchsorted(row_of, np.arange(rows + 1))

    # 2. Give each group its keyed uniform u.
    class_ids = table.ids[classes[starts]]
    tweaks, flips = keying(roles, np.array([secret.payload for secret in secrets]))
    blocks = make_blocks(context_ids[row_of], class_ids, tweaks[row_of])
    row_slices = [slice(*pair) for pair in pairwise(row_edges.tolist())]
    values = evaluate_each([s.cipher for s in secrets], [blocks[row] for row in row_slices])

    # 3. The largest u^(1/count) wins, which happens in proportion to the count.
    merit = np.log(((values ^ flips[row_of]) + 0.5) * 2.0**-32) / counts
    merit[class_ids == SILENT] = -np.inf
    won = [row.start + merit[row].argmax() for row in row_slices]

    # 4. Any member of the winning group, with equal chances.
    members = starts[won] + (np.array(lots) * counts[won]).astype(np.intp)
    return (entries[members] & (1 << TOKEN_ID_BITS) - 1).tolist(), roles.tolist()
