"""Recognise a text again from its token ids, since transformers has no name for one."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

from keyservice._provider import EngineMarker, Generation

# Texts that can be taken up again. An older one is finished.
_MOST_KEPT = 256
COMPARED_TOKENS = 128
# With this much context in common, a token that we did not pick still goes on with the same text.
_TELLING_TOKENS = 16


@dataclass(eq=False, repr=False)
class Followed:
    generation: Generation
    prompt: list[int]
    row: int = 0
    step: int = 0
    """At which it was last seen."""
    period: int = 1
    """Steps between the last two sightings: 2 for each of two interleaved streams."""

    def last(self, count: int) -> list[int]:
        tokens = self.generation.tokens[-count:] if count else []
        missing = count - len(tokens)
        return self.prompt[-missing:] + tokens if missing else tokens


class Texts:
    """The texts of one marker that are between steps or calls. Whoever finds one takes it out."""

    def __init__(self, marker: EngineMarker) -> None:
        self._marker = marker
        self._waiting: dict[Followed, None] = {}
        # A finaliser puts texts back, and can run at any point.
        self._lock = threading.RLock()

    def put(self, texts: Sequence[Followed]) -> None:
        with self._lock:
            self._waiting |= dict.fromkeys(texts)
            for text in list(self._waiting)[: -max(_MOST_KEPT, 2 * len(texts))]:
                self._waiting.pop(text, None)
                self._marker.finish(text.generation)

    def take_continued(self, prompt: list[int], *, greedy: bool) -> Followed | None:
        """The text with which a new call's prompt ends, even if it was tokenised afresh."""
        ending = self._spelled(prompt[-2 * COMPARED_TOKENS :])
        with self._lock:
            for text in reversed(list(self._waiting)):
                generation = text.generation
                if generation.greedy != greedy or generation.rests_at is None:
                    continue
                if not ending.endswith(self._spelled([*text.last(1), *generation.foreseen])):
                    continue
                known = self._spelled([*text.last(COMPARED_TOKENS), *generation.foreseen])
                # The prompt may be cropped, but not to a word or two that many texts end with.
                is_cropped = len(prompt) >= _TELLING_TOKENS and known.endswith(ending)
                if known and (ending.endswith(known) or is_cropped):
                    del self._waiting[text]
                    return text
        return None

    def take_stepped(self, ids: list[int], length: int, row: int, step: int) -> Followed | None:
        """The text that these ids, the last of `length`, extend by one token."""
        *context, token = ids

        def is_extended(text: Followed) -> bool:
            generation = text.generation
            is_whole = length == len(text.prompt) + len(generation.tokens) + 1
            is_ours = list(generation.foreseen[:1]) == [token]
            is_telling = is_whole or len(context) >= _TELLING_TOKENS
            return (is_ours or is_telling) and text.last(len(context)) == context

        def doubt(text: Followed) -> tuple[bool, int, bool]:
            is_ours = list(text.generation.foreseen[:1]) == [token]
            return not is_ours, abs(step - text.step - text.period), text.row != row

        with self._lock:
            candidates = (text for text in list(self._waiting) if text.step and is_extended(text))
            if found := min(candidates, key=doubt, default=None):
                del self._waiting[found]
            return found

    def _spelled(self, tokens: Sequence[int]) -> bytes:
        """Without white space, which decoding may tidy."""
        vocabulary = self._marker.deployment.vocabulary
        return b"".join(b"".join(vocabulary[token].data for token in tokens).split())
