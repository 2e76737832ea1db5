"""Random edits to a text's words."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from tests.support import human_prose

KINDS = ("replaced", "inserted", "deleted")
_EDITED_SHARE = 0.1


@cache
def _other_words() -> list[str]:
    return sorted(set(re.findall(r"\b[a-z]{2,}\b", human_prose(50_000))))


def edit(
    text: str, rng: np.random.Generator, kinds: Sequence[str] = KINDS, share: float = _EDITED_SHARE
) -> str:
    """Edit a share of the words, each in one of the `kinds` of way."""
    words = re.findall(r"(\s*)(\S+)", text)
    pieces = ["".join(word) for word in words]
    for index in rng.choice(len(words), round(share * len(words)), replace=False):
        other = words[index][0] + _other_words()[rng.integers(len(_other_words()))]
        outcomes = {"replaced": other, "inserted": f"{other} {words[index][1]}", "deleted": ""}
        pieces[index] = outcomes[rng.choice(kinds)]
    return "".join(pieces)
