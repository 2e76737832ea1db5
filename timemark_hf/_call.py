"""The logits processor of one `generate` call."""

import weakref
from typing import Any

import torch
from torch import Tensor
from transformers import LogitsProcessor

from keyservice._provider import EngineMarker, Generation, is_child_process
from timemark._sampling import Shaping, leave_only
from timemark_hf._decoding import Decoding
from timemark_hf._session import check_width, commit, texts_of
from timemark_hf._texts import Followed


class Call(LogitsProcessor):
    def __init__(self, marker: EngineMarker, decoding: Decoding) -> None:
        self._marker = marker
        self._decoding = decoding
        self.generations: list[Generation] = []
        self._running: list[Followed | None] = []
        # Nothing tells a processor that generate() is done, except that it is dropped.
        self.finish = weakref.finalize(self, _finish, marker, self._running)

    @torch.compiler.disable  # type: ignore[untyped-decorator]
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
        running = [text.generation if text else None for text in self._running]
        # A copy, because generate() may return these very scores as the raw logits.
        return leave_only(scores.clone(), self._marker.choose(drawn, running))

    def _begin(self, input_ids: Tensor, width: int) -> None:
        check_width(self._marker, width)
        prompts, source = input_ids.tolist(), self._decoding.source
        if source is not None:
            sources = source.repeat_interleave(len(prompts) // len(source), dim=0).tolist()
            prompts = [before + prompt for before, prompt in zip(sources, prompts, strict=True)]
        for prompt in prompts:
            self._running.append(text := self._text_for(prompt))
            self.generations.append(text.generation)

    def _text_for(self, prompt: list[int]) -> Followed:
        """A call that goes on from the output of an earlier one goes on with its text."""
        greedy, stop_strings = self._decoding.greedy, self._decoding.stop_strings
        if text := texts_of(self._marker).take_continued(prompt, greedy=greedy):
            generation = text.generation
            for token in generation.foreseen:
                generation.commit(token)
            generation.rests_at, generation.stop_strings = None, stop_strings
            return text
        generation = self._marker.begin(prompt=prompt, stop_strings=stop_strings, greedy=greedy)
        return Followed(generation, prompt)

    def _commit(self, tokens: list[int]) -> None:
        for row, (text, token) in enumerate(zip(self._running, tokens, strict=True)):
            if text is None:
                continue
            # A row that has met a stopping criterion gets padding in place of our pick.
            generation, foreseen = text.generation, text.generation.foreseen
            if foreseen and foreseen[0] != token and token == self._decoding.pad_token:
                generation.foresee((), ())
                _rest(self._marker, [text])
                self._running[row] = None
                continue
            commit(self._marker, generation, token)
            if token in self._decoding.end_tokens:
                self._marker.finish(generation)
                self._running[row] = None


def _rest(marker: EngineMarker, texts: list[Followed]) -> None:
    for text in texts:
        marker.rest(text.generation)
    texts_of(marker).put(texts)


def _finish(marker: EngineMarker, running: list[Followed | None]) -> None:
    vocabulary, unfinished = marker.deployment.vocabulary, []
    for text in filter(None, running):
        if any(not vocabulary[token].data for token in text.generation.foreseen):
            marker.finish(text.generation)
        else:
            unfinished.append(text)
    _rest(marker, unfinished)
    if is_child_process():
        marker.flush()
