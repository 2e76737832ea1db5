"""The positions of a text that can be scored, and their scores under a key."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from timemark._mark._codebook import PAYLOADS
from timemark._mark._deployment import Deployment
from timemark._mark._prf import Values, evaluate_all, make_blocks
from timemark._mark._reading import Subject
from timemark._mark._robust.context import Context, allocate, keying
from timemark._shared import Span, WindowKey
from timemark._text import SENTENCE_END, SILENT, MappedText, tidy

# A context seen further back than this may belong to another author's part of the document.
_CONTEXT_MEMORY = 1024
_BREAK = re.compile(f"{SENTENCE_END}|\n")


def score(values: Values) -> NDArray[np.float64]:
    """−ln(1 − u), with u rounded down: for a wrong key, at most a unit exponential."""
    return -np.log((~values + 1.0) * 2.0**-32)


@dataclass(frozen=True)
class Positions:
    """No (context, class) pair occurs twice, so under a wrong key the scores are independent."""

    context_ids: NDArray[np.uint64]
    class_ids: NDArray[np.uint64]
    roles: NDArray[np.intp]
    offsets: NDArray[np.intp]
    """Each position's start and end in the text."""
    breaks: NDArray[np.intp]
    """Where the text, its sentences and its lines start and end."""

    @classmethod
    def of(cls, deployment: Deployment, subject: Subject) -> Self:
        vocabulary = deployment.vocabulary
        if isinstance(subject, str):
            text = tidy(subject)
            token_ids, offsets = vocabulary.encode(text.text)
        else:
            text = MappedText.of(vocabulary.decode(subject))
            token_ids, offsets = subject, vocabulary.offsets(subject)

        context = Context(deployment.context_bytes)
        last_seen: dict[bytes, int] = {}
        scored: dict[tuple[bytes, int], int] = {}
        for index, token_id in enumerate(token_ids):
            token = vocabulary[token_id]
            if token.class_id != SILENT and (current := context.current):
                if index - last_seen.get(current, -math.inf) > _CONTEXT_MEMORY:
                    scored.setdefault((current, token.class_id), index)
                last_seen[current] = index
            context.extend(token)

        context_ids, roles = allocate([pair[0] for pair in scored], deployment.stage_one_share)
        class_ids = np.array([pair[1] for pair in scored], np.uint64)
        # Two contexts can share a 64-bit id, by chance or by an adversary's effort.
        pairs = make_blocks(context_ids, class_ids, 0).view("V16").ravel()
        kept = np.sort(np.unique(pairs, return_index=True)[1])
        tokens = np.array(list(scored.values()), np.intp)[kept]
        breaks = [0, *(match.end() for match in _BREAK.finditer(text.text)), len(text.text)]
        return cls(
            context_ids[kept],
            class_ids[kept],
            roles[kept],
            text.origin[np.minimum(offsets[tokens], len(text.text))],
            text.origin[breaks],
        )

    def __len__(self) -> int:
        return len(self.roles)

    def values(self, key: WindowKey, payload: int, positions: Span) -> Values:
        part = slice(*positions)
        tweaks, flips = keying(self.roles[part], payload)
        blocks = make_blocks(self.context_ids[part], self.class_ids[part], tweaks)
        values: Values = evaluate_all([key.cipher()], blocks)[0] ^ flips
        return values

    def log_tries(self, positions: Span) -> float:
        """Every payload counts. Half the error goes to the whole text, half to all its parts."""
        is_whole = positions == (0, len(self))
        return math.log(PAYLOADS * (2 if is_whole else len(self) * (len(self) + 1)))
