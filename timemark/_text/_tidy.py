"""Undo what editors, mailers and printers do to text, and remember where each character was.

Every character class is spelled out, so that the rules do not move with Python's Unicode version.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self
from unicodedata import ucd_3_2_0 as unicode

import numpy as np
from numpy.typing import NDArray

Replacement = str | Callable[[str], str]

LETTER = "A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0370-\u052f\u1e00-\u1fff"
UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u2e80-\u9fff\uf900-\ufaff\uff00-\uff9f\U00020000-\U0003ffff"
_LOWER = "a-z\u00df-\u00f6\u00f8-\u00ff\u03b1-\u03c9\u0430-\u045f"
_CLOSERS = r"""["')\]*_`»」』）]*+"""
SENTENCE_END = rf"(?<![.!?])[.!?\u061f\u0964]{{1,8}}+{_CLOSERS}(?![^ \n])|[。！？]++{_CLOSERS}"

_PLAIN_MARKS = {
    **dict.fromkeys("‘’‚‛", "'"),
    **dict.fromkeys("“”„‟", '"'),
    **dict.fromkeys("\u2010\u2011", "-"),
    "…": "...",
}


@dataclass(frozen=True, slots=True)
class MappedText:
    """Rewritten text. `origin[i]` is where its character i, or its end, lay in the original."""

    text: str
    origin: NDArray[np.intp]

    @classmethod
    def of(cls, text: str) -> Self:
        return cls(text, np.arange(len(text) + 1))

    def rewrite(self, pattern: re.Pattern[str], replacement: Replacement) -> Self:
        pieces: list[str] = []
        edges = [0]
        for match in pattern.finditer(self.text):
            new = replacement if isinstance(replacement, str) else replacement(match[0])
            if new != match[0]:
                pieces += self.text[edges[-1] : match.start()], new
                edges += match.span()
        if not pieces:
            return self
        pieces.append(self.text[edges[-1] :])
        old = np.array([*edges, len(self.text)])
        lengths = np.array([len(piece) for piece in pieces])
        shift = old[:-1] - (np.cumsum(lengths) - lengths)
        source = np.arange(lengths.sum()) + np.repeat(shift, lengths)
        source = np.minimum(source, np.repeat(old[1:] - 1, lengths))
        return type(self)("".join(pieces), self.origin[np.append(source, len(self.text))])


_LINE_ENDS = re.compile("\r\n?|[\v\f\x85\u2028\u2029]")
_RULES: list[tuple[re.Pattern[str], Replacement]] = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        ("\u00ad *\n *|[\u00ad\u200b-\u200f\u2060\ufeff]+", ""),
        ("[\t\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]", " "),
        (f"[{''.join(_PLAIN_MARKS)}]", _PLAIN_MARKS.__getitem__),
        ("[\ufb00-\ufb06]", lambda ligature: unicode.normalize("NFKC", ligature)),
        (
            ".?[\u0300-\u036f\u0590-\u109f\u1161-\u11c2\u3099\u309a]{1,30}",
            lambda cluster: unicode.normalize("NFC", cluster),
        ),
        ("  +", " "),
        ("(?m)^(?: ?>)++ ?", ""),
        (" \n ?|\n ", "\n"),
        (f"(?<=[{LETTER}])-\n(?=[{_LOWER}])|(?<=[{UNSPACED}])\n(?=[{UNSPACED}])", ""),
        # A lone line break is a wrap, unless it looks like the end of an item or a statement.
        (f"(?<=[^\n.!?:;{{}}])\n(?=[^\n])|(?<=[.!?:;])\n(?=[{_LOWER}])", " "),
    )
]


def unify_line_ends(text: str) -> MappedText:
    return MappedText.of(text).rewrite(_LINE_ENDS, "\n")


def tidy(text: str) -> MappedText:
    mapped = unify_line_ends(text)
    for pattern, replacement in _RULES:
        mapped = mapped.rewrite(pattern, replacement)
    return mapped
