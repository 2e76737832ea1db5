"""Puts OpenAI's and TGI's responses together. Their streams interleave choices and repeat text."""

from collections.abc import Iterator

from timemark._shared import MAX_TEXT_CHARACTERS
from verify_cli._documents._errors import too_long
from verify_cli._documents._json._values import (
    Object,
    argument_strings,
    as_object,
    as_objects,
    as_string,
)

_TEXT_PARTS = ("text", "output_text", "reasoning_text")
_DELTAS = {
    "response.output_text.delta": "text",
    "response.reasoning_text.delta": "text",
    "response.function_call_arguments.delta": "arguments",
}


class Generations:
    """One text for each choice. Streams interleave choices, so unfinished ones are kept by key."""

    def __init__(self) -> None:
        self.recognised = False
        self.failed = False
        self._texts: list[tuple[tuple[str, ...], list[str]]] = []
        self._unfinished: dict[tuple[str, ...], list[str]] = {}
        self._provisional: set[tuple[str, ...]] = set()
        self._calls: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
        self._length = 0

    def texts(self) -> Iterator[str]:
        for key, pieces in self._texts:
            text = "".join(pieces)
            yield "\n\n".join(argument_strings(text)) if "arguments" in key else text

    def add(self, response: Object) -> bool:
        """Whether this is a response, or an event of one."""
        # The Batch API wraps each response, and so do the last events of a Responses stream.
        for wrapper in ("response", "body"):
            response = as_object(response.get(wrapper)) or response
        self.failed |= bool(response.get("error"))
        event = as_string(response.get("type"))
        if any({"text", "message", "delta"} & set(c) for c in as_objects(response.get("choices"))):
            self._add_choices(response)
        elif "generated_text" in response or "special" in as_object(response.get("token")):
            self._add_tgi(response)
        elif response.get("object") == "response" or _is_output(response.get("output")):
            self._add_output(response)
        elif kind := _DELTAS.get(event):
            key = (
                kind,
                as_string(response.get("item_id")),
                as_string(response.get("content_index")),
            )
            self._append(key, as_string(response.get("delta")))
            self._provisional.add(key)
        else:
            # The other events of a Responses stream repeat its deltas.
            return event.startswith("response.") or response.get("choices") == []
        self.recognised = True
        return True

    def _add_choices(self, response: Object) -> None:
        for place, choice in enumerate(as_objects(response.get("choices"))):
            key = (as_string(response.get("id")), as_string(choice.get("index")) or str(place))
            message = as_object(choice.get("message") or choice.get("delta"))
            reasoning = message.get("reasoning_content") or message.get("reasoning")
            self._append((*key, "reasoning"), as_string(reasoning))
            self._append(key, _content(message.get("content")) or as_string(choice.get("text")))
            calls = [
                *as_objects(message.get("tool_calls")),
                {"function": message.get("function_call")},
            ]
            for number, call in enumerate(calls):
                arguments = as_object(call.get("function")).get("arguments")
                call_key = (*key, "arguments", as_string(call.get("index")) or str(number))
                self._append(call_key, _arguments(arguments))
                self._calls.setdefault(key, set()).add(call_key)
            if choice.get("finish_reason") or "message" in choice:
                for finished in (key, (*key, "reasoning"), *self._calls.pop(key)):
                    self._finish(finished)

    def _add_tgi(self, response: Object) -> None:
        key = ("tgi",)
        whole = response.get("generated_text")
        if token := as_object(response.get("token")):
            self._append(key, _token_text(token))
            if whole is not None:
                self._finish(key)
            return
        details = as_object(response.get("details"))
        for sequence in (details | response, *as_objects(details.get("best_of_sequences"))):
            text = as_string(sequence.get("generated_text"))
            # With return_full_text the prompt comes first. The tokens show where it ends.
            generated = "".join(map(_token_text, as_objects(sequence.get("tokens"))))
            self._append(key, generated if generated and text.endswith(generated) else text)
            self._finish(key)

    def _add_output(self, response: Object) -> None:
        # The final event repeats all that the deltas brought.
        items = [
            item
            for item in as_objects(response.get("output"))
            if item.keys() & {"content", "arguments"}
        ]
        while items and self._provisional:
            pieces = self._unfinished.pop(self._provisional.pop(), [])
            self._length -= sum(map(len, pieces))
            pieces.clear()
        for item in items:
            key = ("arguments" if "arguments" in item else "output",)
            self._append(key, _content(item.get("content")) or _arguments(item.get("arguments")))
            self._finish(key)

    def _append(self, key: tuple[str, ...], piece: str) -> None:
        if not piece:
            return
        self._length += len(piece)
        if self._length > MAX_TEXT_CHARACTERS:
            raise too_long()
        if key not in self._unfinished:
            self._unfinished[key] = []
            self._texts.append((key, self._unfinished[key]))
        self._unfinished[key].append(piece)

    def _finish(self, key: tuple[str, ...]) -> None:
        self._unfinished.pop(key, None)


def _is_output(value: object) -> bool:
    return any(item.get("role") == "assistant" for item in as_objects(value))


def _content(value: object) -> str:
    parts = (as_string(p.get("text")) for p in as_objects(value) if p.get("type") in _TEXT_PARTS)
    return as_string(value) or "".join(parts)


def _arguments(value: object) -> str:
    return "\n\n".join(argument_strings(value)) if isinstance(value, dict) else as_string(value)


def _token_text(token: Object) -> str:
    return "" if token.get("special") else as_string(token.get("text"))
