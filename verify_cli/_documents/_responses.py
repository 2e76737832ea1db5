"""Reads the generated text out of saved OpenAI and TGI responses, whole or streamed."""

import json
import re
from collections.abc import Iterator

from timemark._shared import MAX_TEXT_CHARACTERS, InputError
from verify_cli._documents._errors import damaged, too_long
from verify_cli._documents._json_values import json_values, looks_like_json
from verify_cli._documents._output import Output

_Object = dict[str, object]
_RESPONSE_KEY = re.compile(r'"(?:choices|generated_text)"\s*:|"object"\s*:\s*"response"')
_FENCE_OR_COMMENT = re.compile(r"^[ \t]*+(?:```|//|#|/\*).*", re.MULTILINE)
_TEXT_PARTS = ("text", "output_text", "reasoning_text")


def read_responses(text: str, *, named_so: bool) -> str | None:
    """Return the generated text, or None if `text` is no response and so is itself the text."""
    # Only by name, since in Markdown a fenced response is part of the text.
    if named_so and looks_like_json(bare := _FENCE_OR_COMMENT.sub("", text)):
        text = bare
    if not looks_like_json(text):
        return None
    generations = _Generations()
    try:
        for value in json_values(text):
            for response in _objects(value):
                generations.add(response)
    except json.JSONDecodeError as error:
        # A stream that was interrupted ends in half an event. What came before it is sound.
        interrupted = generations.recognised and "\n" not in error.doc[error.pos :].strip()
        if not interrupted:
            if named_so or generations.recognised or _RESPONSE_KEY.search(text, 0, 4096):
                raise damaged("JSON", f"line {error.lineno}: {error.msg}") from None
            return None

    if generated := generations.text():
        return generated
    if generations.failed and (named_so or generations.recognised):
        raise InputError("the saved response is an error, with no text: save one that succeeded")
    if generations.recognised:
        raise InputError("the saved response holds no generated text: save one that has content")
    if named_so:
        raise InputError(
            "the JSON is not an OpenAI or TGI response: "
            "save the text itself as a .txt file, or rename this file if it is the text"
        )
    return None


class _Generations:
    """One text for each choice. Streams interleave choices, so unfinished ones are kept by key."""

    def __init__(self) -> None:
        self.recognised = False
        self.failed = False
        self._texts: list[list[str]] = []
        self._unfinished: dict[tuple[str, ...], list[str]] = {}
        self._provisional: set[tuple[str, ...]] = set()
        self._length = 0

    def text(self) -> str:
        output = Output()
        for pieces in self._texts:
            output.write_paragraph("".join(pieces))
        return output.text()

    def add(self, response: _Object) -> None:
        # The Batch API wraps each response, and so do the last events of a Responses stream.
        for wrapper in ("response", "body"):
            response = _object(response.get(wrapper)) or response
        self.failed |= bool(response.get("error"))
        event = _string(response.get("type"))
        if any({"text", "message", "delta"} & set(c) for c in _objects(response.get("choices"))):
            self._add_choices(response)
        elif "generated_text" in response or "special" in _object(response.get("token")):
            self._add_tgi(response)
        elif response.get("object") == "response" or _is_output(response.get("output")):
            self._add_output(response)
        elif event in ("response.output_text.delta", "response.reasoning_text.delta"):
            key = ("item", _string(response.get("item_id")), _string(response.get("content_index")))
            self._append(key, _string(response.get("delta")))
            self._provisional.add(key)
        else:
            return
        self.recognised = True

    def _add_choices(self, response: _Object) -> None:
        for place, choice in enumerate(_objects(response.get("choices"))):
            key = (_string(response.get("id")), _string(choice.get("index")) or str(place))
            message = _object(choice.get("message") or choice.get("delta"))
            reasoning = message.get("reasoning_content") or message.get("reasoning")
            self._append((*key, "reasoning"), _string(reasoning))
            self._append(key, _content(message.get("content")) or _string(choice.get("text")))
            if choice.get("finish_reason") or "message" in choice:
                self._finish(key)
                self._finish((*key, "reasoning"))

    def _add_tgi(self, response: _Object) -> None:
        key = ("tgi",)
        whole = response.get("generated_text")
        if token := _object(response.get("token")):
            self._append(key, _token_text(token))
            if whole is not None:
                self._finish(key)
            return
        details = _object(response.get("details"))
        for sequence in (details | response, *_objects(details.get("best_of_sequences"))):
            text = _string(sequence.get("generated_text"))
            # With return_full_text the prompt comes first. The tokens show where it ends.
            generated = "".join(map(_token_text, _objects(sequence.get("tokens"))))
            self._append(key, generated if generated and text.endswith(generated) else text)
            self._finish(key)

    def _add_output(self, response: _Object) -> None:
        # The final event repeats all that the deltas brought.
        items = [item for item in _objects(response.get("output")) if item.get("content")]
        while items and self._provisional:
            pieces = self._unfinished.pop(self._provisional.pop(), [])
            self._length -= sum(map(len, pieces))
            pieces.clear()
        for item in items:
            self._append(("output",), _content(item.get("content")))
            self._finish(("output",))

    def _append(self, key: tuple[str, ...], piece: str) -> None:
        if not piece:
            return
        self._length += len(piece)
        if self._length > MAX_TEXT_CHARACTERS:
            raise too_long()
        if key not in self._unfinished:
            self._unfinished[key] = []
            self._texts.append(self._unfinished[key])
        self._unfinished[key].append(piece)

    def _finish(self, key: tuple[str, ...]) -> None:
        self._unfinished.pop(key, None)


def _is_output(value: object) -> bool:
    return any(item.get("role") == "assistant" for item in _objects(value))


def _content(value: object) -> str:
    parts = (_string(p.get("text")) for p in _objects(value) if p.get("type") in _TEXT_PARTS)
    return _string(value) or "".join(parts)


def _token_text(token: _Object) -> str:
    return "" if token.get("special") else _string(token.get("text"))


def _string(value: object) -> str:
    return value if isinstance(value, str) else ""


def _object(value: object) -> _Object:
    return value if isinstance(value, dict) else {}


def _objects(value: object) -> Iterator[_Object]:
    return filter(None, map(_object, value if isinstance(value, list) else [value]))
