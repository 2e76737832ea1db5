"""Reads a Jupyter notebook: each cell's source, and what the cell put out."""

import re

from verify_cli._documents._document import Document
from verify_cli._documents._encodings import whole_characters
from verify_cli._documents._json._values import Object, as_object, as_objects, as_string
from verify_cli._documents._markdown import with_markdown_warnings
from verify_cli._documents._output import Output
from verify_cli._documents._pictures import add_picture, from_base64, natural_size
from verify_cli._documents._reading import Reading
from verify_cli._documents._terminal import read_terminal_output

_ESCAPE = re.compile(r"""\\([nt'"\\])""")
_ESCAPED = {"n": "\n", "t": "\t"}


def is_notebook(value: object) -> bool:
    return {"nbformat", "cells"} <= as_object(value).keys()


def read_notebook(notebook: object, reading: Reading) -> Document:
    output = Output()
    for number, cell in enumerate(as_objects(as_object(notebook)["cells"]), 1):
        label = f"cell {number}"
        source = Document(text=_joined(cell.get("source")))
        is_markdown = cell.get("cell_type") == "markdown"
        output.embed(with_markdown_warnings(source) if is_markdown else source, label)
        # A program that prints as it goes leaves one text in many outputs.
        printed: list[str] = []
        for result in (*as_objects(cell.get("outputs")), {}):
            if "text" in result:
                printed.append(_joined(result["text"]))
                continue
            output.embed(read_terminal_output("".join(printed)), f"{label}, output")
            printed.clear()
            _write_result(output, as_object(result.get("data")), f"{label}, output", reading)
        for attachment in as_object(cell.get("attachments")).values():
            _write_result(output, as_object(attachment), label, reading)
    return output.document()


def _write_result(output: Output, forms: Object, label: str, reading: Reading) -> None:
    """The form that Jupyter prefers."""
    if markup := _joined(forms.get("text/html")):
        reading.attach(output, label, f"<html>{markup}".encode(), "output.html", in_place=True)
    elif picture := _joined(forms.get("image/png") or forms.get("image/jpeg")):
        data = from_base64(picture)
        width, height = natural_size(data)
        add_picture(output, reading, width * height, lambda: data)
    elif text := _joined(forms.get("text/markdown") or forms.get("text/plain")):
        output.embed(read_terminal_output(_without_quoting(text)), label)


def _joined(lines: object) -> str:
    text = "".join(map(as_string, lines)) if isinstance(lines, list) else as_string(lines)
    return whole_characters(text)


def _without_quoting(text: str) -> str:
    """A string that is a cell's value is shown as Python spells it, on one line."""
    if text[0] not in "'\"" or text[-1] != text[0] or "\n" in text:
        return text
    return _ESCAPE.sub(lambda escape: _ESCAPED.get(escape[1], escape[1]), text[1:-1])
