"""What of a list of tokens reaches a reader, once a server has cut and split it."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from timemark._mark import Deployment
from timemark._text import Form

_OPENS_REASONING = re.compile(
    r"\s*+(?:<(?:seed:)?(?:think|thinking|reasoning)>|\[THINK\]|◁think▷|<\|START_THINKING\|>)"
)
_CLOSES_REASONING = re.compile(
    r"</(?:seed:)?(?:think|thinking|reasoning)>|\[/THINK\]|◁/think▷|<\|END_THINKING\|>"
)
# In the Harmony format each channel's content follows this token, and the answer comes last.
_OPENS_A_CHANNEL = "<|message|>"
# How near its end a chat template opens the reasoning on the model's behalf.
_PROMPT_TAIL = 4


class Deliveries:
    def __init__(self, deployment: Deployment) -> None:
        self._vocabulary = deployment.vocabulary
        added = json.loads(deployment.tokenizer_json).get("added_tokens") or ()
        # Some tokenizers add runs of spaces, at which no server splits.
        self._marks: dict[int, str] = {t["id"]: t["content"] for t in added if t["content"].strip()}

    def opens_reasoning(self, prompt: Sequence[int]) -> bool:
        ending = self._spelled(prompt[-_PROMPT_TAIL:]).split()
        return bool(ending and _OPENS_REASONING.search(ending[-1]))

    def answer_start(self, tokens: Sequence[int], *, began_reasoning: bool) -> int:
        """The first token after the reasoning. While that goes on, there is no answer."""
        marks = [
            (at, self._marks[token]) for at, token in enumerate(tokens) if token in self._marks
        ]
        if channels := [at for at, mark in marks if mark == _OPENS_A_CHANNEL]:
            return channels[-1] + 1
        if closers := [at for at, mark in marks if _CLOSES_REASONING.fullmatch(mark)]:
            return closers[0] + 1
        if closer := _CLOSES_REASONING.search(self._vocabulary.decode(tokens)):
            return int(np.searchsorted(self._vocabulary.offsets(tokens)[:, 1], closer.end())) + 1
        is_reasoning = began_reasoning or _OPENS_REASONING.match(self._spelled(tokens[:16]))
        return len(tokens) if is_reasoning else 0

    def texts(self, tokens: Sequence[int], stop_strings: Sequence[str]) -> Iterator[Form]:
        """The whole of it first."""
        text = self._vocabulary.decode(tokens)
        wholes = [text, *(text[: text.rindex(stop)] for stop in stop_strings if stop in text)]
        for whole in wholes:
            yield Form(whole, True)
            if closer := _CLOSES_REASONING.search(whole):
                yield Form(whole[closer.end() :], True)
                yield Form(whole[: closer.start()], False)
        # Servers split the output at tokens like </think> or <tool_call>, and hand over the parts.
        if marks := [at for at, token in enumerate(tokens[:-1]) if token in self._marks]:
            answer = self.answer_start(tokens, began_reasoning=False)
            yield Form(self._vocabulary.decode(tokens[answer:]), True)
            for start, end in pairwise([-1, *marks, len(tokens)]):
                yield Form(self._vocabulary.decode(tokens[start + 1 : end]), False)

    def _spelled(self, tokens: Sequence[int]) -> str:
        return "".join(self._marks.get(t) or self._vocabulary.decode([t]) for t in tokens)
