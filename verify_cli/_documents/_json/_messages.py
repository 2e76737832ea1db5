"""Finds a model's messages in any JSON, by the words that services use for roles and for text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from timemark._shared import DocumentWarning
from verify_cli._documents._document import Document
from verify_cli._documents._encodings import whole_characters
from verify_cli._documents._json._completions import Generations
from verify_cli._documents._json._values import (
    Object,
    argument_strings,
    as_object,
    as_objects,
    as_string,
    check_size,
    is_text,
    value_at,
)
from verify_cli._documents._output import Output
from verify_cli._documents._reading import Reading, not_read
from verify_cli._documents._warnings import quoted

_ROLE_KEYS = ("role", "sender", "author", "from", "speaker", "type")
_MODEL_ROLES = {
    "assistant",
    "model",
    "ai",
    "bot",
    "gpt",
    "chatbot",
    "response",
    "think",
    "aimessage",
}
_OTHER_ROLES = {"user", "human", "system", "developer", "tool", "request", "tool_result", "prompt"}
_USER_FLAGS = ("isCreatedByUser", "is_user", "isUser")
# In the order in which a model writes them.
_TEXT_KEYS = (
    *("reasoning", "reasoning_content", "reasoningContent", "thinking", "thoughts", "content"),
    *("parts", "steps", "data", "message", "text", "say", "value", "mes", "response", "completion"),
    *("tool_calls", "function", "functionCall", "function_call", "toolUse"),
)
_ARGUMENT_KEYS = ("arguments", "args", "input", "partial_json")
# Responses that name no role: a key with the text, and keys of which one stands beside it.
_WITHOUT_ROLE = {
    "response": {"done"},
    "completion": {"stop_reason"},
    "content": {"stop", "tokens_predicted", "finishReason"},
    "text": {"meta_info", "generation_id", "finish_reason", "event_type"},
    "generation": {"stop_reason"},
    "outputText": {"completionReason"},
}
_KEYS = list(dict.fromkeys((*_TEXT_KEYS, *_WITHOUT_ROLE, *_ARGUMENT_KEYS)))
# What a service adds around a message.
_ENVELOPE_KEYS = {
    *("uuid", "model", "usage", "created_at", "create_time", "createdAt", "stop_reason", "done"),
    *("stopReason", "finishReason", "candidates", "conversation_id", "chunkedPrompt", "stop"),
    *("meta_info", "safeHtmlItem", "generation_id", "finish_reason", "send_date"),
}
_DATA_IN_SCRIPT = re.compile(r"(?:\A|=)\s*+(?=[\[{]\s*+[\[{\"])")
_MAX_DATA_IN_SCRIPT = 20
_MIN_PROSE_WORDS = 8
_WORD = re.compile(r"[\u0e00-\u0eff]{4}|[\u2e80-\u9fff]{2}|[^\s\u0e00-\u0eff\u2e80-\u9fff]+")


@dataclass
class _Message:
    """The pieces of each kind of text, which a stream delivers one by one."""

    pieces: dict[str, list[str]] = field(default_factory=dict)

    def add(self, texts: Iterator[tuple[str, str]]) -> None:
        for kind, text in texts:
            self.pieces.setdefault(kind, []).append(text)

    def text(self) -> str:
        texts: list[str] = []
        for kind, pieces in self.pieces.items():
            text = "".join(pieces)
            texts += argument_strings(text) if kind.endswith("partial_json") else [text]
        return "\n\n".join(filter(str.strip, texts))


class Messages:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._completions = Generations()
        self._found: list[_Message | Document] = []
        self._unfinished: dict[str, _Message] = {}
        self._has_envelope = False
        self._passed_over: dict[str, None] = {}
        self._output = Output()

    @property
    def are_saved(self) -> bool:
        """Whether the JSON comes from a service or a program."""
        return self._completions.recognised or (self._has_envelope and bool(self._found))

    @property
    def failed(self) -> bool:
        return self._completions.failed

    def add_document(self, document: Document) -> None:
        self._has_envelope = True
        self._found.append(document)

    def add(self, value: object) -> None:
        for outermost in value if isinstance(value, list) else [value]:
            if not self._completions.add(as_object(outermost)):
                self._search(outermost)

    def note_unread(self, label: str, text: str) -> None:
        if _is_prose(text):
            not_read(self._output, label, f"it is no whole JSON value: {quoted(text)}")

    def document(self) -> Document:
        output = self._output
        found = (m if isinstance(m, Document) else m.text() for m in self._found)
        # Exports often hold a message twice, as in a list and in a tree.
        messages = filter(None, (*self._completions.texts(), *dict.fromkeys(found)))
        for number, message in enumerate(messages, 1):
            if isinstance(message, Document):
                output.embed(message, "" if message.parts else f"message {number}")
            else:
                output.embed(Document(text=whole_characters(message)), f"message {number}")
        document = output.document()
        if not self._passed_over:
            return document
        said = (
            f"Only a model's messages were read, and not "
            f"{len(self._passed_over):,} other texts such as "
            f"prompts ({quoted(next(iter(self._passed_over)))}). "
            "To verify one, save it as plain text."
        )
        return replace(
            document, hints=(*document.hints, DocumentWarning(kind="unread", message=said))
        )

    def all_prose(self) -> Document:
        """For JSON that does not say which of its texts are a model's."""
        output = Output()
        for number, text in enumerate(self._passed_over, 1):
            output.embed(Document(text=whole_characters(text)), f"text {number}")
        reason = "it names no model's message: if the JSON itself is the text, rename it to .txt"
        not_read(output, "the JSON's keys, numbers and short strings", reason)
        return output.document()

    def _search(self, outermost: object) -> None:
        waiting: list[tuple[object, Object]] = [(outermost, {})]
        while waiting:
            value, parent = waiting.pop()
            if isinstance(value, list):
                waiting += ((item, parent) for item in reversed(value))
            elif isinstance(value, dict):
                self._has_envelope |= not _ENVELOPE_KEYS.isdisjoint(value)
                if not self._take(value, parent):
                    waiting += ((item, value) for item in reversed(value.values()))
            elif isinstance(value, str) and _is_prose(value):
                self._passed_over[value] = None

    def _take(self, value: Object, parent: Object) -> bool:
        """Take `value` if it is a model's message, or a piece of one."""
        role = _role(value)
        index = as_string(
            value.get("index") or value.get("contentBlockIndex") or parent.get("index")
        )
        if value.get("type") in ("message_start", "message-start") or "messageStart" in value:
            self._unfinished.clear()
        if isinstance(delta := value.get("delta"), dict):
            self._has_envelope = True
            self._continue("", _texts(delta, f"block {index}"), is_last=False)
        elif "safeHtmlItem" in value:
            for item in as_objects(value["safeHtmlItem"]):
                markup = as_string(item.get("html")).encode(errors="replace")
                self._found.append(self._reading.read_inner(b"<html>" + markup, "message.html"))
        elif role in _MODEL_ROLES or (role is None and _is_response(value)):
            around = parent | value
            is_candidate = "parts" in value and value is parent.get("content")
            goes_on = around.get("done") is False or around.get("stop") is False
            goes_on |= is_candidate and not around.get("finishReason")
            goes_on |= around.get("is_finished") is False
            if goes_on or index in self._unfinished:
                self._continue(index, _texts(value, ""), is_last=not goes_on)
            elif texts := _distinct([text for _, text in _texts(value, "")]):
                self._found.append(_Message({str(n): [text] for n, text in enumerate(texts)}))
            else:
                return False
            # In a tree of messages, the replies hang under this one.
            return not any(as_objects(value.get("children")))
        else:
            return False
        return True

    def _continue(self, key: str, texts: Iterator[tuple[str, str]], *, is_last: bool) -> None:
        if key not in self._unfinished:
            self._unfinished[key] = _Message()
            self._found.append(self._unfinished[key])
        self._unfinished[key].add(texts)
        if is_last:
            del self._unfinished[key]


def messages_in_script(script: str, reading: Reading) -> Document:
    """The messages in the JSON that a page's script holds."""
    check_size(script)
    messages = Messages(reading)
    end = 0
    for start in islice(_DATA_IN_SCRIPT.finditer(script), _MAX_DATA_IN_SCRIPT):
        if start.end() >= end:
            try:
                value, end = value_at(script, start.end())
            except json.JSONDecodeError:
                continue
            messages.add(value)
    return messages.document() if messages.are_saved else Document(text="")


def _is_prose(text: str) -> bool:
    return len(_WORD.findall(text, 0, 1000)) >= _MIN_PROSE_WORDS


def _role(value: Object) -> str | None:
    for flag in _USER_FLAGS:
        if isinstance(value.get(flag), bool):
            return "user" if value[flag] else "model"
    for key in _ROLE_KEYS:
        named = value.get(key)
        role = as_string(as_object(named).get("role", named))[:20].lower()
        if role in _MODEL_ROLES or role in _OTHER_ROLES:
            return role
    return None


def _is_response(value: Object) -> bool:
    return any(
        is_text(value.get(key)) and not beside.isdisjoint(value)
        for key, beside in _WITHOUT_ROLE.items()
    )


def _texts(message: Object, prefix: str) -> Iterator[tuple[str, str]]:
    """Each text inside a message, with a name for its kind."""
    waiting: list[tuple[str, object]] = [("", message)]
    while waiting:
        key, value = waiting.pop()
        if key in _ARGUMENT_KEYS and not (prefix and is_text(value)):
            yield from ((f"argument {text}", text) for text in argument_strings(value))
        elif is_text(value):
            yield prefix + ("partial_json" if key in _ARGUMENT_KEYS else key), as_string(value)
        elif isinstance(value, list):
            waiting += ((key, item) for item in reversed(value))
        elif isinstance(value, dict) and _role(value) not in _OTHER_ROLES:
            if value.get("thought") is True:
                waiting.append(("thinking", value.get("text")))
            else:
                has_bytes = not {"media_type", "mimeType", "signature"}.isdisjoint(value)
                has_bytes |= value.get("type") == "redacted_thinking"
                present = (
                    k for k in reversed(_KEYS) if k in value and not (k == "data" and has_bytes)
                )
                waiting += ((inner, value[inner]) for inner in present)


def _distinct(texts: list[str]) -> list[str]:
    """Leave out a last text that only repeats the blocks before it."""
    texts = [text for text in dict.fromkeys(texts) if text.strip()]
    squashed = ["".join(text.split()) for text in texts]
    return texts[:-1] if texts[1:] and "".join(squashed[:-1]).endswith(squashed[-1]) else texts
