"""Reads JSON that holds text: responses, whole or streamed, chat exports and notebooks."""

import json
import re

from timemark._shared import InputError
from verify_cli._documents._document import Document
from verify_cli._documents._errors import damaged
from verify_cli._documents._json._messages import Messages
from verify_cli._documents._json._notebook import is_notebook, read_notebook
from verify_cli._documents._json._values import json_values, looks_like_json
from verify_cli._documents._reading import Reading

_RESPONSE_KEY = re.compile(r'"(?:choices|generated_text)"\s*:|"object"\s*:\s*"response"')
_FENCE_OR_COMMENT = re.compile(r"^[ \t]*+(?:```|//|#|/\*).*", re.MULTILINE)


def read_responses(text: str, reading: Reading, *, named_so: bool) -> Document | None:
    """Return the generated text, or None if `text` is no response and so is itself the text."""
    # Only by name, since in Markdown a fenced response is part of the text.
    if named_so and looks_like_json(bare := _FENCE_OR_COMMENT.sub("", text)):
        text = bare
    if not looks_like_json(text):
        return None
    messages = Messages(reading)
    try:
        for value in json_values(text):
            if is_notebook(value):
                messages.add_document(read_notebook(value, reading))
            else:
                messages.add(value)
    except json.JSONDecodeError as error:
        # A stream that was interrupted ends in half an event. What came before it is sound.
        interrupted = messages.are_saved and "\n" not in error.doc[error.pos :].strip()
        if not interrupted:
            if named_so or messages.are_saved or _RESPONSE_KEY.search(text, 0, 4096):
                raise damaged("JSON", f"line {error.lineno}: {error.msg}") from None
            return None
        messages.note_unread("the end of the file", error.doc[error.pos :])

    # A model may write a dialogue as JSON. Without a service's ids and times, that is the text.
    if not named_so and not messages.are_saved:
        return None
    document = messages.document()
    if document.text or document.warnings:
        return document
    if messages.failed:
        raise InputError("the saved response is an error, with no text: save one that succeeded")
    if (prose := messages.all_prose()).text:
        return prose
    if messages.are_saved:
        raise InputError("the saved response holds no generated text: save one that has content")
    raise InputError(
        "the JSON is not an OpenAI or TGI response, and holds no model's message in another form: "
        "save the text itself as a .txt file, or rename this file if it is the text"
    )
