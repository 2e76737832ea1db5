"""The public way to mark text, for an engine or a sampling loop that has no adapter."""

import multiprocessing
import os
from collections.abc import Iterable, Sequence
from typing import Any, Self

import torch

from keyservice._provider._engine_marker import EngineMarker
from keyservice._provider._generation import Generation
from keyservice._shared import load_settings
from timemark._sampling import NO_TOKEN
from timemark._shared import ConfigurationError, InputError

_FIRST_PROCESS = os.getpid()


def is_child_process() -> bool:
    """A pool ends its workers without warning, so their receipts cannot wait for a thread."""
    return multiprocessing.parent_process() is not None or os.getpid() != _FIRST_PROCESS


class Text:
    """One output under way. Get it from `Marker.begin`, and use it from one thread at a time."""

    __slots__ = ("_generation", "_marker")

    def __init__(self, marker: "Marker", generation: Generation) -> None:
        self._marker = marker
        self._generation: Generation | None = generation


class Marker:
    """Marks texts token by token, and has them sealed. One serves any number of texts and threads.

    `tokenizer` is the model's own: a `tokenizers.Tokenizer`, a fast tokenizer of transformers, or
    the content of its tokenizer.json. Keywords are settings, such as `url` and `token`; by default
    they come from the environment. It raises a `TimeMarkError` if it gets no key.
    """

    def __init__(self, tokenizer: Any, **settings: Any) -> None:
        backend = getattr(tokenizer, "backend_tokenizer", tokenizer)
        if not (isinstance(backend, str) or hasattr(backend, "to_str")):
            raise ConfigurationError(
                "Marker needs the model's fast tokenizer, or the content of its tokenizer.json."
            )
        description = backend if isinstance(backend, str) else backend.to_str()
        self._engine = EngineMarker(description, load_settings(**settings))
        self._is_closed = False

    def begin(
        self,
        prompt: str | Iterable[int] = "",
        *,
        greedy: bool = False,
        stop_strings: Iterable[str] = (),
    ) -> Text:
        """Start a text.

        Give the `prompt`, as text or token ids, so that what the model copies from it is not taken
        for its own. A `greedy` text gets the likeliest token at each step: it has no mark, and is
        dated by its record. Name any `stop_strings` at which you will cut the text.
        """
        if self._is_closed:
            raise InputError("This Marker is closed. Make a new one.")
        generation = self._engine.begin(
            prompt=prompt if isinstance(prompt, str) else _token_ids(prompt),
            stop_strings=[stop_strings] if isinstance(stop_strings, str) else list(stop_strings),
            greedy=greedy,
        )
        return Text(self, generation)

    def step(self, texts: Sequence[Text], logits: Any) -> list[int]:
        """Choose each text's next token, and add it to that text.

        `logits` is a tensor or an array with a row for each text. Apply temperature, top-k, top-p
        and penalties first: the token is drawn from exactly this distribution.
        """
        generations = list(map(self._generation, texts))
        logits = torch.as_tensor(logits)
        if logits.ndim != 2 or len(logits) != len(texts) or len(set(generations)) != len(texts):
            raise InputError(
                f"Give one row of logits for each text, and each text once. There are "
                f"{len(texts)} texts, and the logits have the shape {tuple(logits.shape)}."
            )
        if not texts:
            return []
        candidates = self._engine.draw(logits).cpu().numpy()
        if (candidates[:, 0] == NO_TOKEN).any():
            raise InputError(
                "A row of logits is no distribution: it has NaN, or every token masked."
            )
        if greedy := [row for row, generation in enumerate(generations) if generation.greedy]:
            candidates = candidates.copy()
            candidates[greedy, 0] = logits[greedy].argmax(dim=1).cpu().numpy()
        self._engine.choose(candidates, generations)
        tokens = [generation.foreseen[0] for generation in generations]
        for generation, token in zip(generations, tokens, strict=True):
            generation.commit(token)
        return tokens

    def append(self, text: Text, tokens: Iterable[int]) -> None:
        """Add tokens that `step` did not choose, such as those that a grammar forces."""
        generation = self._generation(text)
        for token in _token_ids(tokens):
            generation.commit(token)

    def finish(self, text: Text) -> None:
        """End a text. Its last receipts leave in the background, or at once in a child process."""
        generation, text._generation = self._generation(text), None
        self._engine.finish(generation)
        if is_child_process():
            self._engine.flush()

    def close(self) -> None:
        """End every text, and send what is left. It also happens after `with`, and at exit."""
        if not self._is_closed:
            self._is_closed = True
            self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _generation(self, text: Text) -> Generation:
        if not isinstance(text, Text) or text._marker is not self:
            raise InputError("Pass a text that this Marker's `begin` returned.")
        if text._generation is None or self._is_closed:
            raise InputError("This text is finished. Begin a new one.")
        return text._generation


def _token_ids(tokens: Any) -> list[int]:
    ids = list(tokens.tolist() if hasattr(tokens, "tolist") else tokens)
    if not all(hasattr(token, "__index__") and 0 <= token < 2**31 for token in ids):
        raise InputError("Token ids must be a flat list of whole numbers, such as [464, 3290].")
    return list(map(int, ids))
