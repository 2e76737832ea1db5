"""A deployment: all that a verifier must know about how a provider marks, apart from keys."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from timemark._shared import InputError, label
from timemark._text import Vocabulary

PROFILES = ("robust", "paper")

# Deployments often share a tokenizer, and loading one takes up to seconds.
_load_vocabulary = lru_cache(maxsize=4)(Vocabulary)


@dataclass(frozen=True)
class Deployment:
    profile: str
    tokenizer_json: str = field(repr=False)
    context_bytes: int = 12
    stage_one_share: int = 85
    """Of 256. The `paper` profile reads neither this nor `context_bytes`."""

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise InputError(f"The profile must be one of: {', '.join(PROFILES)}.")
        if not (4 <= self.context_bytes <= 16 and 1 <= self.stage_one_share <= 192):
            raise InputError("context_bytes must be 4 to 16, and stage_one_share 1 to 192.")

    @cached_property
    def id(self) -> str:
        header = f"{self.profile}\0{self.context_bytes}\0{self.stage_one_share}\0"
        content = (header + self.tokenizer_json).encode(errors="replace")
        return hashlib.sha256(label("deployment") + content).hexdigest()

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return _load_vocabulary(self.tokenizer_json)
