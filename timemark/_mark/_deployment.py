"""A deployment: all that a verifier must know about how a provider marks, apart from keys."""

import hashlib
import threading
from dataclasses import dataclass, field
from functools import cached_property

from timemark._shared import InputError, label
from timemark._text import Vocabulary

PROFILES = ("robust", "paper")

# Deployments often share a tokenizer, and loading one takes up to seconds. Loaded, it is 15 to 30
# times as large as its JSON.
_CACHED_CHARACTERS = 16 * 2**20
_cache: dict[str, Vocabulary] = {}
_cache_lock = threading.Lock()


def _load_vocabulary(tokenizer_json: str) -> Vocabulary:
    with _cache_lock:
        vocabulary = _cache.pop(tokenizer_json, None)
        # Room is made first, by dropping those that were used longest ago.
        while _cache and sum(map(len, _cache)) + len(tokenizer_json) > _CACHED_CHARACTERS:
            del _cache[next(iter(_cache))]
    vocabulary = vocabulary or Vocabulary(tokenizer_json)
    with _cache_lock:
        _cache[tokenizer_json] = vocabulary
    return vocabulary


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
