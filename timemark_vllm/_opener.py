"""Finds a request's text: a new one, or the one that it had when it left the batch."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakValueDictionary

from keyservice._provider import EngineMarker, Generation
from timemark._sampling import NO_TOKEN
from timemark._shared import ServiceError
from timemark_vllm._request import Request
from timemark_vllm._texts import CountedText, FollowedText, Text

if TYPE_CHECKING:
    from vllm import SamplingParams


class Opener:
    def __init__(self, marker: EngineMarker) -> None:
        self._marker = marker
        # vLLM does not say whether a request that left the batch will return. The marker keeps
        # an unfinished generation for as long as its key lasts, and so it is kept here too.
        self._tickets: WeakKeyDictionary[Generation, object] = WeakKeyDictionary()
        self._starts: WeakKeyDictionary[Generation, int] = WeakKeyDictionary()
        self._sessions: WeakValueDictionary[object, Generation] = WeakValueDictionary()

    def request(self, params: "SamplingParams") -> Request:
        return Request.of(params, allow_opt_out=self._marker.settings.allow_opt_out)

    def open(
        self,
        request: Request,
        prompt: Sequence[int],
        output: list[int],
        others: Collection[Text | None],
    ) -> Text:
        """The text of a request that joins `others` in the batch, having written `output`."""
        if request.has_opted_out:
            return CountedText("opted_out", len(output))
        try:
            generation = (
                self._left_off(request, output, others)
                or self._next_chunk(request)
                or self._marker.begin(
                    prompt=prompt, stop_strings=request.params.stop or (), greedy=request.is_greedy
                )
            )
        except ServiceError:
            # The key ran out after the request was admitted. A worker cannot refuse, only end it.
            end = request.params.eos_token_id
            if end is None:
                end = min(request.params.all_stop_token_ids, default=NO_TOKEN)
            return CountedText("no_key", len(output), forced_token=end)
        self._tickets[generation] = request.ticket
        if request.session is not None:
            self._sessions[request.session] = generation
        text = FollowedText(self._marker, request, generation, self._starts.get(generation, 0))
        text.extend(output[text.length :])
        return text

    def _left_off(
        self, request: Request, output: list[int], others: Collection[Text | None]
    ) -> Generation | None:
        """With n > 1 several texts share a ticket, and only their tokens tell them apart."""
        if not output:
            return None
        taken = {text.generation for text in others if isinstance(text, FollowedText)}
        agreement = {}
        for generation, ticket in self._tickets.copy().items():
            if ticket == request.ticket and generation not in taken:
                tokens = generation.tokens[self._starts.get(generation, 0) :]
                if tokens == output[: len(tokens)]:
                    foreseen = list(generation.foreseen)
                    came_true = foreseen == output[len(tokens) : len(tokens) + len(foreseen)]
                    agreement[generation] = len(tokens) + came_true * len(foreseen), len(tokens)
        return max(agreement, key=agreement.__getitem__, default=None)

    def _next_chunk(self, request: Request) -> Generation | None:
        """The client of a streamed input reads the answers to its chunks as one text."""
        generation = self._sessions.get(request.session)
        if generation is None or generation.greedy != request.is_greedy:
            return None
        if self._tickets[generation] != request.ticket:
            for token in list(generation.foreseen):
                generation.commit(token)
        self._starts[generation] = len(generation.tokens)
        return generation
