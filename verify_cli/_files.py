"""Read the files that are named on the command line, and write the ones that are asked for."""

import json
import sys
from pathlib import Path

from timemark._mark import Subject
from timemark._shared import InputError
from verify_cli._documents import MAX_FILE_BYTES, Document, read_document

STANDARD_INPUT = "-"


def read_bytes(name: str, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if name == STANDARD_INPUT:
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with Path(name).open("rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the file's name.") from None
    if len(data) > limit:
        raise InputError(
            f"The file is larger than the limit of {limit >> 20} MiB. "
            "Save only its text, or split it."
        )
    return data


def load_document(name: str, *, encoding: str | None = None, ocr: bool = False) -> Document:
    return read_document(read_bytes(name), name, encoding=encoding, ocr=ocr)


def load_token_ids(name: str) -> Subject:
    data = read_bytes(name)
    try:
        ids = json.loads(data)
    except (ValueError, RecursionError):
        ids = None
    if not isinstance(ids, list):
        raise InputError("With --token-ids the file must be a JSON list, such as [464, 3290].")
    return ids


def check_output(output: Path, others: list[str | Path]) -> None:
    """Before the search, so that it is not wasted and no input is written over."""
    if any(output.resolve() == Path(other).resolve() for other in others):
        raise InputError(f"{output} is named twice, and would be overwritten. Choose another name.")
    if not output.absolute().parent.is_dir():
        raise InputError(f"Cannot write {output}: its folder does not exist.")


def write_output(output: Path, content: str) -> None:
    try:
        output.write_text(content, "utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from None
