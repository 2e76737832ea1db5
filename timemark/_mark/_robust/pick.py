"""Choose among fair draws by a keyed race, so that over keys the choice is a fair draw too."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Candidates, Role, Secret
from timemark._mark._prf import evaluate_each, make_blocks
from timemark._mark._robust.context import RobustCursor, allocate, keying
from timemark._text import SILENT, TOKEN_ID_BITS

CANDIDATES = 1024


def pick(
    deployment: Deployment,
    candidates: Candidates,
    cursors: Sequence[RobustCursor],
    secrets: Sequence[Secret],
    rng: np.random.Generator,
) -> tuple[list[int], list[int]]:
    tokens: list[int] = candidates[:, 0].tolist()
    roles: list[int] = []
    racing: dict[int, bytes] = {}
    for row, cursor in enumerate(cursors):
        context = cursor.context.current
        if deployment.vocabulary[tokens[row]].class_id == SILENT:
            roles.append(Role.SILENT)
        elif context is None:
            roles.append(Role.SHORT_CONTEXT)
        else:
            # Using a context's keyed values twice would bias the text towards loops.
            roles.append(Role.REPEATED_CONTEXT)
            if context not in cursor.used:
                racing[row] = context
    if racing:
        rows = list(racing)
        context_ids, allocated = allocate(list(racing.values()), deployment.stage_one_share)
        winners = _race(
            deployment, candidates[rows], context_ids, allocated, [secrets[r] for r in rows], rng
        )
        for row, winner, role in zip(rows, winners.tolist(), allocated.tolist(), strict=True):
            tokens[row], roles[row] = winner, role
    return tokens, roles


def _race(
    deployment: Deployment,
    candidates: Candidates,
    context_ids: NDArray[np.uint64],
    roles: NDArray[np.intp],
    secrets: Sequence[Secret],
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    table = deployment.vocabulary.classes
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
    members = starts[won] + (rng.random(rows) * counts[won]).astype(np.intp)
    winners: NDArray[np.int64] = entries[members] & (1 << TOKEN_ID_BITS) - 1
    return winners
