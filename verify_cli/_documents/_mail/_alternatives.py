"""Compares two forms of one text, such as the plain and the HTML part of an e-mail."""

import re
from difflib import SequenceMatcher
from itertools import islice

from verify_cli._documents._document import Document
from verify_cli._documents._output import Output
from verify_cli._documents._warnings import quoted

# What a mail program adds when it makes plain text from HTML: addresses, pictures, list marks.
_ADDED = re.compile(
    r"(?:https?://|mailto:|tel:|cid:)[^\s<>\])]*|\[image:[^\]\n]{0,200}\]|</?(?:su[bp]|br ?/?)>"
    r"|(?m:^[> \t]*+(?:(?:\d{1,3}|[a-z])[.)]|[-+o]|```\w*)?(?:\s|$)|^>+)"
)
_WORDS = re.compile(r"\d+(?:[.,:/]\d+)*|[^\W_]+|[$€£¥%≤≥≠±?~]|[-−+<>=](?= ?[$€£¥]?\d)")
_STUB = re.compile(r"\b(?:html|browser|mime)\b", re.I)
_MAX_STUB_WORDS = 40
_MAX_COMPARED_WORDS = 2000
_MAX_QUOTED = 3


def write_alternatives(output: Output, shown: Document, other: Document, name: str) -> None:
    """`shown` is the form that most programs show. `name` is what to call the other."""
    first, second = (_ADDED.sub(" ", document.text) for document in (shown, other))
    words, other_words = (_WORDS.findall(text.casefold()) for text in (first, second))
    output.embed(shown)
    if words == other_words:
        return
    is_alike = 2 * len(set(words) & set(other_words)) > len(set(other_words))
    is_stub = len(other_words) <= _MAX_STUB_WORDS and _STUB.search(second) and not is_alike
    if not other_words or (is_stub and words):
        return
    if is_alike:
        difference = "; ".join(_differences(words, other_words))
    else:
        difference = "other text, so both were read"
        output.embed(other, name)
    output.warn("alternatives", f"The {name} differs from what most programs show: {difference}.")


def _differences(shown: list[str], other: list[str]) -> list[str]:
    pairs = enumerate(zip(shown, other, strict=False))
    same = next((place for place, (a, b) in pairs if a != b), min(len(shown), len(other)))
    start = max(0, same - 1)
    shown, other = (words[start : start + _MAX_COMPARED_WORDS] for words in (shown, other))
    changes = (c for c in SequenceMatcher(None, shown, other).get_opcodes() if c[0] != "equal")

    def around(words: list[str], low: int, high: int) -> str:
        return quoted(" ".join(words[max(0, low - 1) : high + 1]))

    return [
        f"a reader sees {around(shown, a, b)} where it has {around(other, c, d)}"
        for _, a, b, c, d in islice(changes, _MAX_QUOTED)
    ]
