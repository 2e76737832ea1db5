"""Builds TGI's answer from the chunks of a completions stream."""

from collections.abc import Sequence
from typing import Any, Protocol

from timemark_vllm._tgi._request import Request

Json = dict[str, Any]

# A token's text depends on its neighbours: on a space before it, or on the rest of a character.
_DECODING_CONTEXT = 4
_INCOMPLETE_CHARACTER = "\ufffd"


class Tokenizer(Protocol):
    @property
    def all_special_ids(self) -> Sequence[int]: ...

    def decode(self, ids: list[int], /, *, skip_special_tokens: bool) -> str: ...


class Answer:
    def __init__(self, request: Request, tokenizer: Tokenizer) -> None:
        self._request = request
        self._tokenizer = tokenizer
        self._special_ids = frozenset(tokenizer.all_special_ids)
        self._ids: list[int] = []
        self._decoded = 0
        self._prefill: list[Json] = []
        self._events: list[Json] = []
        self._text = request.inputs if request.parameters.return_full_text else ""
        self._summary: Json | None = None

    @property
    def is_complete(self) -> bool:
        return self._summary is not None

    def add(self, choice: Json) -> list[Json]:
        """Take one chunk, and return its tokens as events of a TGI stream."""
        self._text += choice["text"]
        if prompt_ids := choice.get("prompt_token_ids"):
            self._start(prompt_ids, choice)
        events = self._events_of(choice)
        self._events += events
        if choice.get("finish_reason"):
            self._summary = {
                "finish_reason": _finish_reason(choice),
                "generated_tokens": len(self._events),
                "seed": self._request.parameters.seed,
            }
            if events:
                events[-1]["generated_text"] = self._text
                if self._request.parameters.details:
                    input_length = len(self._ids) - len(self._events)
                    events[-1]["details"] = self._summary | {"input_length": input_length}
        return events

    def whole(self) -> Json:
        answer: Json = {"generated_text": self._text}
        if self._summary is not None and self._request.parameters.wants_details:
            tokens = [event["token"] for event in self._events]
            answer["details"] = self._summary | {"prefill": self._prefill, "tokens": tokens}
            if self._request.parameters.top_n_tokens:
                answer["details"]["top_tokens"] = [event["top_tokens"] for event in self._events]
        return answer

    def _start(self, prompt_ids: list[int], choice: Json) -> None:
        self._ids = list(prompt_ids)
        self._decoded = len(prompt_ids)
        if self._request.parameters.decoder_input_details:
            logprobs = choice["logprobs"]["token_logprobs"]
            self._prefill = [
                {"id": token_id, "text": self._decode([token_id]), "logprob": logprob}
                for token_id, logprob in zip(prompt_ids, logprobs, strict=False)
            ]

    def _events_of(self, choice: Json) -> list[Json]:
        ids, logprobs = choice.get("token_ids"), choice.get("logprobs")
        if not ids or not logprobs:
            return []
        events: list[Json] = []
        # An echoed prompt comes first in the log-probabilities, so count from their end.
        for place, token_id in enumerate(ids, start=-len(ids)):
            token = self._token(token_id, self._next_text(token_id))
            event: Json = {
                "index": len(self._events) + len(events) + 1,
                "token": token | {"logprob": logprobs["token_logprobs"][place]},
                "generated_text": None,
                "details": None,
            }
            if self._request.parameters.top_n_tokens:
                event["top_tokens"] = self._top_tokens(logprobs["top_logprobs"][place])
            events.append(event)
        return events

    def _top_tokens(self, logprobs: dict[str, float]) -> list[Json]:
        by_id = {int(name.removeprefix("token_id:")): value for name, value in logprobs.items()}
        best = sorted(by_id, key=by_id.__getitem__, reverse=True)
        return [
            self._token(token_id, self._decode([token_id])) | {"logprob": by_id[token_id]}
            for token_id in best[: self._request.parameters.top_n_tokens]
        ]

    def _token(self, token_id: int, text: str) -> Json:
        return {"id": token_id, "text": text, "special": token_id in self._special_ids}

    def _next_text(self, token_id: int) -> str:
        """What this token adds to the text: nothing, while a character is incomplete."""
        self._ids.append(token_id)
        start = max(0, self._decoded - _DECODING_CONTEXT)
        before = self._decode(self._ids[start : self._decoded])
        after = self._decode(self._ids[start:])
        if after.endswith(_INCOMPLETE_CHARACTER):
            return ""
        self._decoded = len(self._ids)
        return after[len(before) :]

    def _decode(self, ids: list[int]) -> str:
        return self._tokenizer.decode(ids, skip_special_tokens=False)


def _finish_reason(choice: Json) -> str:
    if choice["finish_reason"] != "stop":
        return "length"
    return "stop_sequence" if isinstance(choice.get("stop_reason"), str) else "eos_token"
