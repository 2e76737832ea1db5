"""What both of vLLM's interfaces need of the marker: a text for a request, a token for a text."""

from collections.abc import Collection, Sequence
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from keyservice._provider import EngineMarker, Generation
from timemark._mark import Candidates
from timemark._sampling import NO_TOKEN, Shaping
from timemark._shared import ServiceError
from timemark_vllm._request import Request
from timemark_vllm._texts import MarkedText, Text, UnmarkedText


class Picker:
    def __init__(self, marker: EngineMarker) -> None:
        self._marker = marker
        self.allow_opt_out = marker.settings.allow_opt_out
        # vLLM does not say whether a request that left the batch will return. The marker keeps
        # an unfinished generation for as long as its key lasts, and so it is kept here too.
        self._tickets: WeakKeyDictionary[Generation, object] = WeakKeyDictionary()

    def open(self, request: Request, output: list[int], others: Collection[Text | None]) -> Text:
        """The text of a request that joins `others` in the batch, having written `output`."""
        if request.unmarked_because:
            return UnmarkedText(request.unmarked_because, len(output))
        try:
            generation = self._left_off(request, output, others) or self._marker.begin(
                stop_strings=request.params.stop or ()
            )
        except ServiceError:
            # The key ran out after the request was admitted. A worker cannot refuse, only end it.
            end = request.params.eos_token_id
            if end is None:
                end = min(request.params.all_stop_token_ids, default=NO_TOKEN)
            return UnmarkedText("no_key", len(output), forced_token=end)
        self._tickets[generation] = request.ticket
        text = MarkedText(self._marker, request, generation)
        text.extend(output[text.length :])
        return text

    def _left_off(
        self, request: Request, output: list[int], others: Collection[Text | None]
    ) -> Generation | None:
        """With n > 1 several texts share a ticket, and only their tokens tell them apart."""
        if not output:
            return None
        taken = {text.generation for text in others if isinstance(text, MarkedText)}

        def agreement(generation: Generation) -> tuple[int, bool]:
            length, pick = len(generation.tokens), generation.pick
            return length, pick is not None and output[length : length + 1] == [pick.token]

        matches = [
            generation
            for generation, ticket in self._tickets.copy().items()
            if ticket == request.ticket
            and generation not in taken
            and generation.tokens == output[: len(generation.tokens)]
        ]
        return max(matches, key=agreement, default=None)

    def draw(self, logits: Tensor, requests: dict[int, Request], *, is_tempered: bool) -> Tensor:
        """Candidates for these rows. `is_tempered`: vLLM has applied temperature and min-p."""

        def column(values: Sequence[float], neutral: float) -> Tensor | None:
            if all(value == neutral for value in values):
                return None
            return torch.tensor(values).to(logits.device, non_blocking=True)

        rows, width = logits.shape
        if len(requests) < rows:
            logits = logits[torch.tensor(list(requests)).to(logits.device, non_blocking=True)]
        params = [request.params for request in requests.values()]
        shaping = Shaping(
            temperature=None if is_tempered else column([p.temperature for p in params], 1),
            min_p=None if is_tempered else column([p.min_p for p in params], 0),
            top_k=column([p.top_k if 0 < p.top_k < width else 0 for p in params], 0),
            top_p=column([p.top_p for p in params], 1),
        )
        return self._marker.draw(logits, shaping)

    def choose(
        self, texts: Sequence[Text | None], drawn: Collection[int], candidates: Candidates
    ) -> list[int]:
        """A token or `NO_TOKEN` for each text. The rows in `drawn` have candidates."""
        tokens = [t.forced_token if isinstance(t, UnmarkedText) else NO_TOKEN for t in texts]
        generations = [
            text.generation if isinstance(text, MarkedText) and not text.has_ended else None
            for text in (texts[row] for row in drawn)
        ]
        if any(generations):
            for row, token in zip(drawn, self._marker.choose(candidates, generations), strict=True):
                if token != NO_TOKEN:
                    tokens[row] = token
        return tokens
