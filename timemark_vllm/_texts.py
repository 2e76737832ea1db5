"""One output sequence, followed through the tokens that the engine has committed."""

from collections.abc import Sequence

from keyservice._provider import EngineMarker, Generation, metrics
from timemark._sampling import NO_TOKEN
from timemark_vllm._request import Request


class UnmarkedText:
    """It is only counted, so the identity of its tokens does not matter."""

    def __init__(self, reason: str, length: int, forced_token: int = NO_TOKEN) -> None:
        self._reason = reason
        self.length = length
        self.forced_token = forced_token

    def grow_to(self, length: int) -> None:
        if length > self.length:
            metrics.TEXTS.labels(self._reason).inc(self.length == 0)
            metrics.UNMARKED_TOKENS.labels(self._reason).inc(length - self.length)
            self.length = length


class MarkedText:
    def __init__(self, marker: EngineMarker, request: Request, generation: Generation) -> None:
        self._marker = marker
        self._request = request
        self.generation = generation
        self.has_ended = False
        self._stops = [stop.encode(errors="replace") for stop in request.params.stop or ()]
        self._longest_stop = max(map(len, self._stops), default=0)
        self._tail = self._spelling(generation.tokens) if self._stops else b""

    @property
    def length(self) -> int:
        return len(self.generation.tokens)

    @property
    def picked_token(self) -> int:
        """The token chosen for the next position, if one has been."""
        pick = self.generation.pick
        return pick.token if pick and pick.position == self.length else NO_TOKEN

    def extend(self, tokens: Sequence[int]) -> None:
        for token in tokens:
            # Under async scheduling the engine runs one step past the end, and drops that token.
            if self.has_ended:
                return
            self.generation.commit(token)
            if self._stops and self._completes_stop_string(token):
                # The front end applies stop strings, and the engine runs on until it hears.
                self._marker.finish_here(self.generation)
                self._stops = []
            if self._request.ends_with(token, self.length):
                self._marker.finish(self.generation)
                self.has_ended = True

    def _completes_stop_string(self, token: int) -> bool:
        before = self._tail[-self._longest_stop :]
        self._tail = before + self._spelling([token])
        return self.length > self._request.params.min_tokens and any(
            self._tail.find(stop, max(0, len(before) - len(stop) + 1)) >= 0 for stop in self._stops
        )

    def _spelling(self, tokens: Sequence[int]) -> bytes:
        vocabulary = self._marker.deployment.vocabulary
        return b"".join(vocabulary[token].data for token in tokens)


Text = MarkedText | UnmarkedText
