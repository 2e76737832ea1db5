"""One output sequence, followed through the tokens that the engine has committed."""

from collections.abc import Sequence

from keyservice._provider import EngineMarker, Generation, metrics
from timemark._mark import Role
from timemark._sampling import NO_TOKEN
from timemark_vllm._request import Request


class CountedText:
    """It opted out or was refused, and gets no receipts. Only its length matters."""

    def __init__(self, reason: str, length: int, forced_token: int = NO_TOKEN) -> None:
        self._reason = reason
        self.length = length
        self.forced_token = forced_token

    def grow_to(self, length: int) -> None:
        if length > self.length:
            metrics.TEXTS.labels(self._reason).inc(self.length == 0)
            metrics.ANSWERS.labels("none").inc(self.length == 0)
            metrics.UNMARKED_TOKENS.labels(self._reason).inc(length - self.length)
            self.length = length


class FollowedText:
    """It gets receipts, and the mark unless it is greedy."""

    def __init__(
        self, marker: EngineMarker, request: Request, generation: Generation, start: int
    ) -> None:
        """The generation's tokens before `start` answered earlier chunks of a streamed input."""
        self._marker = marker
        self._request = request
        self.generation = generation
        self._start = start
        self.has_ended = False
        self._stops = [stop.encode(errors="replace") for stop in request.params.stop or ()]
        self._longest_stop = max(map(len, self._stops), default=0)
        self._tail = self._spelling(generation.tokens) if self._stops else b""

    @property
    def length(self) -> int:
        return len(self.generation.tokens) - self._start

    @property
    def takes_picks(self) -> bool:
        return not (self.has_ended or self.generation.greedy)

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
                self.has_ended = True
                if self._request.session is None:
                    self._marker.finish(self.generation)

    def anticipate(self, tokens: list[int], roles: list[int]) -> None:
        """Note what this step emits. V2 never shows a text's last tokens, so an end is trusted."""
        if self.has_ended:
            return
        length, request, has_end = self.length, self._request, False
        for count, token in enumerate(tokens, 1):
            if has_end := request.ends_with(token, length + count):
                tokens, roles = tokens[:count], roles[:count]
                break
        if self.generation.greedy:
            roles = [Role.GREEDY] * len(tokens)
            self._marker.stretch_of(self.generation)  # its receipts need a current key too
        self.generation.foresee(tokens, roles)
        if has_end and request.is_sure_to_emit(len(tokens)):
            self.extend(tokens)

    def _completes_stop_string(self, token: int) -> bool:
        before = self._tail[-self._longest_stop :]
        self._tail = before + self._spelling([token])
        return self.length > self._request.params.min_tokens and any(
            self._tail.find(stop, max(0, len(before) - len(stop) + 1)) >= 0 for stop in self._stops
        )

    def _spelling(self, tokens: Sequence[int]) -> bytes:
        vocabulary = self._marker.deployment.vocabulary
        return b"".join(vocabulary[token].data for token in tokens)


Text = FollowedText | CountedText
