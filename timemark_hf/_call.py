"""The logits processor of one `generate` call."""

import warnings
import weakref
from typing import Any

import torch
from torch import Tensor
from transformers import LogitsProcessor

from keyservice._provider import EngineMarker, Generation
from timemark._sampling import Shaping, leave_only
from timemark._shared import ConfigurationError
from timemark_hf._decoding import Decoding

# Models pad their output layer, but not by this much.
_SUSPICIOUS_WIDTH = 1.25


class Call(LogitsProcessor):
    def __init__(self, marker: EngineMarker, decoding: Decoding) -> None:
        self._marker = marker
        self._decoding = decoding
        self.generations: list[Generation] = []
        self._running: list[Generation | None] = []
        # Nothing tells a processor that generate() is done, except that it is dropped.
        self.finish = weakref.finalize(self, _finish, marker, self._running)

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Any:
        is_first_step = not self.generations
        if is_first_step:
            self._begin(input_ids, scores.shape[1])
        if self._decoding.greedy:
            candidates = scores.argmax(dim=1, keepdim=True)
        elif temperature := self._decoding.temperature:
            shaping = Shaping(
                temperature=torch.full((len(scores),), temperature, device=scores.device)
            )
            candidates = self._marker.draw(scores, shaping)
        else:
            candidates = self._marker.draw(scores)

        if is_first_step:  # all that came before is prompt
            drawn = candidates.cpu().numpy()
        else:
            both = torch.cat([input_ids[:, -1:].to(candidates), candidates], dim=1).cpu().numpy()
            self._commit(both[:, 0].tolist())
            drawn = both[:, 1:]
        # A copy, because generate() may return these very scores as the raw logits.
        return leave_only(scores.clone(), self._marker.choose(drawn, self._running))

    def _begin(self, input_ids: Tensor, width: int) -> None:
        vocabulary = self._marker.deployment.vocabulary
        sizes = f"The model has {width:,} tokens and the tokenizer {vocabulary.size:,}."
        cure = "Give TimeMark the model's own tokenizer, or the output cannot be dated."
        if width < vocabulary.size - len(vocabulary.added_ids):
            raise ConfigurationError(f"{sizes} {cure}")
        if width > vocabulary.size * _SUSPICIOUS_WIDTH:
            warnings.warn(f"{sizes} {cure}", stacklevel=2)
        decoding = self._decoding
        prompts = input_ids.tolist()
        if decoding.source is not None:
            sources = decoding.source.repeat_interleave(len(prompts) // len(decoding.source), dim=0)
            prompts = [
                source + prompt for source, prompt in zip(sources.tolist(), prompts, strict=True)
            ]
        self.generations = [
            self._marker.begin(
                prompt=prompt, stop_strings=decoding.stop_strings, greedy=decoding.greedy
            )
            for prompt in prompts
        ]
        self._running += self.generations

    def _commit(self, tokens: list[int]) -> None:
        for row, (generation, token) in enumerate(zip(self._running, tokens, strict=True)):
            if generation is None:
                continue
            # A row that has met a stopping criterion gets padding in place of our pick.
            foreseen = generation.foreseen
            is_padding = foreseen and foreseen[0] != token and token == self._decoding.pad_token
            if is_padding:
                generation.foresee((), ())
            else:
                generation.commit(token)
            if is_padding or token in self._decoding.end_tokens:
                self._marker.finish(generation)
                self._running[row] = None


def _finish(marker: EngineMarker, running: list[Generation | None]) -> None:
    for generation in filter(None, running):
        marker.finish(generation)
