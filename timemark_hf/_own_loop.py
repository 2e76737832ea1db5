"""Follow the texts of a sampling loop that says neither where they begin nor where they end."""

import warnings
from itertools import count

from torch import Tensor

from keyservice._provider import is_child_process
from timemark._sampling import leave_only
from timemark._shared import ConfigurationError
from timemark_hf._session import Session, check_width, commit, texts_of
from timemark_hf._texts import COMPARED_TOKENS, Followed

# A row that begins a new text at so many steps running is not being followed.
_MOST_BEGINNINGS = 12

_steps = count(1)


class OwnLoop:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._marker = session.marker()
        self._beginnings: dict[int, int] = {}

    def step(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        if not (
            input_ids.ndim == scores.ndim == 2
            and len(input_ids) == len(scores)
            and input_ids.numel()
        ):
            raise ConfigurationError(
                "Pass input_ids of shape (rows, tokens) and scores of shape (rows, vocabulary), "
                "or mark this loop with keyservice.Marker."
            )
        step, waiting = next(_steps), texts_of(self._marker)
        endings = input_ids[:, -COMPARED_TOKENS:].tolist()
        found = [
            waiting.take_stepped(ids, input_ids.shape[1], row, step)
            for row, ids in enumerate(endings)
        ]
        if not any(found):
            self._marker = self._session.marker()
            check_width(self._marker, scores.shape[1])
        texts: list[Followed] = []
        try:
            for row, text in enumerate(found):
                if text:
                    self._beginnings.pop(row, None)
                    commit(self._marker, text.generation, endings[row][-1])
                    text.period = step - text.step
                texts.append(text := text or self._begin(input_ids[row].tolist(), row))
                text.row, text.step = row, step
            candidates = self._marker.draw(scores).cpu().numpy()
            tokens = self._marker.choose(candidates, [text.generation for text in texts])
        finally:
            texts_of(self._marker).put([*texts, *filter(None, found)])
        for text, token in zip(texts, tokens, strict=True):
            if token == self._session.tokenizer.eos_token_id:
                self._marker.rest(text.generation)
        return leave_only(scores.clone(), tokens)

    def _begin(self, prompt: list[int], row: int) -> Followed:
        self._beginnings[row] = self._beginnings.get(row, 0) + 1
        if self._beginnings[row] == _MOST_BEGINNINGS:
            warnings.warn(
                "TimeMark cannot follow this loop: each step looks like a new text, so the output "
                "CANNOT BE DATED. Pass input_ids that end with the token last chosen, or mark the "
                "loop with keyservice.Marker.",
                stacklevel=2,
            )
        if is_child_process():
            warnings.warn(
                "TimeMark cannot tell when this loop ends, and a child process may be ended before "
                "the last receipts leave. Call flush() after each text, or use keyservice.Marker.",
                stacklevel=2,
            )
        return Followed(self._marker.begin(prompt=prompt), prompt)
