"""Answer many questions at once on a CPU: a row leaves the batch when its answer ends."""

from typing import Any

import torch
from torch import Tensor, nn
from transformers import AttentionInterface, AutoModelForCausalLM, AutoTokenizer

from keyservice._provider import EngineMarker, Generation
from timemark._sampling import Shaping

MOST_TOKENS = 768
_ATTENTION = "shrinking_cache"


class _Cache:
    """Allocated once, where transformers' own is copied at every step."""

    def __init__(self, is_padding: Tensor) -> None:
        self.column = 0
        self._mask = nn.functional.pad(is_padding, (0, MOST_TOKENS)) * -1e30
        self._layers: dict[nn.Module, Tensor] = {}

    def attend(self, layer: nn.Module, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        rows, groups, _, width = key.shape
        if layer not in self._layers:
            self._layers[layer] = torch.empty(2, rows, groups, self._mask.shape[1], width)
        keys, values = self._layers[layer][:, :rows, :, : self.column + 1]
        keys[:, :, -1:], values[:, :, -1:] = key, value
        scores = query.reshape(rows, groups, -1, width) @ keys.mT
        scores += self._mask[:rows, None, None, : self.column + 1]
        return (scores.softmax(dim=3) @ values).view(rows, 1, -1, width)

    def move(self, row: int, to: int) -> None:
        self._mask[to] = self._mask[row]
        for layer in self._layers.values():
            layer[:, to, :, : self.column] = layer[:, row, :, : self.column]


def _attention(layer: nn.Module, query: Tensor, key: Tensor, value: Tensor, *_: Any, **extra: Any):
    return extra["rows"].attend(layer, query * extra["scaling"], key, value), None


class ChatModel:
    def __init__(self, name: str) -> None:
        AttentionInterface.register(_ATTENTION, _attention)
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self._network = AutoModelForCausalLM.from_pretrained(
            name, dtype=torch.float32, attn_implementation=_ATTENTION
        )

    def prompt(self, question: str) -> list[int]:
        chat = [{"role": "user", "content": question}]
        return self.tokenizer.apply_chat_template(chat, add_generation_prompt=True).input_ids

    @torch.inference_mode()
    def answer(self, marker: EngineMarker, texts: list[Generation], sampling: dict) -> None:
        torch.set_flush_denormal(True)
        opening = max(len(text.prompt) for text in texts)
        running = [(text, opening - len(text.prompt)) for text in texts]
        cache = _Cache(torch.arange(opening) < torch.tensor([[start] for _, start in running]))
        while running:
            tokens = [[[*t.prompt, *t.tokens][max(0, cache.column - s)]] for t, s in running]
            positions = [[max(0, cache.column - start)] for _, start in running]
            states = self._network.model(
                torch.tensor(tokens),
                position_ids=torch.tensor(positions),
                use_cache=False,
                rows=cache,
            ).last_hidden_state[:, 0]
            cache.column += 1
            if cache.column < opening:
                continue
            _step(marker, [text for text, _ in running], self._network.lm_head(states), sampling)
            for row, (text, _) in reversed(list(enumerate(running))):
                if self.has_ended(text) or len(text.tokens) == MOST_TOKENS:
                    marker.finish(text)
                    running[row] = running[-1]
                    running.pop()
                    cache.move(len(running), to=row)
        marker.flush()

    def has_ended(self, text: Generation) -> bool:
        return text.tokens[-1] == self.tokenizer.eos_token_id


def _step(marker: EngineMarker, texts: list[Generation], logits: Tensor, sampling: dict) -> None:
    if sampling:
        settings = {name: torch.full((len(texts),), value) for name, value in sampling.items()}
        candidates = marker.draw(logits, Shaping(**settings))
    else:
        candidates = logits.argmax(dim=1, keepdim=True)
    marker.choose(candidates.numpy(), texts)
    for text in texts:
        text.commit(text.foreseen[0])
