"""A text as format 2 reads it: its words, its passages, and their two spellings.

*Wording* survives layout, case and ordinary punctuation. *Verbatim* survives only white space,
line wrapping, the style of quotation marks and Unicode normalisation.
"""

import re
from bisect import bisect_left
from functools import cache
from itertools import accumulate, pairwise
from unicodedata import ucd_3_2_0 as unicode

from timemark._shared import Span
from timemark._text._fold import fold
from timemark._text._passages import (
    JOINING,
    LONG_PASSAGE_WORDS,
    NARROWING,
    Rule,
    invites_cut,
    word_pattern,
)
from timemark._text._tidy import LETTER, SENTENCE_END, tidy
from timemark._text._unseen import UNSEEN, Suspects, is_word

_DIGIT = "0-9\u0660-\u0669\u06f0-\u06f9\u0966-\u096f"
_NUMBER = f"[$¢-¥\u20a0-\u20cf]?[.,]?[{_DIGIT}]"
_DASH = "\\-\u2012\u2013\u2212\ufe63"
_BULLET = "•‣■□▪▫○●◦\uf0a7\uf0b7"
# Whatever is not listed here is a word of its own, so that no sign can be slipped in.
_ORDINARY = (
    r""" \n.,;:!"()\[\]{}#\\¡¿«»‹›—―"""
    "،؛۔।॥、。〈-】〔-〛！（），．：；［］｛｝｡-､\ufffd"
)
_OPERATOR_STARS = r"(?<![^ \n])\*++(?![^ \n])|(?<=[0-9A-Za-z)\]])\*++(?=[0-9A-Za-z(])"
_RULES: list[Rule] = [
    (re.compile(f"[{UNSEEN}]+"), ""),
    NARROWING,
    (re.compile(_OPERATOR_STARS), lambda stars: "∗" * len(stars)),
    *JOINING,
]
_SIGN = re.compile(
    f"[^\u00ad\u200b\u2060\ufeff{_ORDINARY}{_BULLET}{_DASH}*_`'‘’“”…|=>\u2500-\u257f]"
)

BLANK = (
    " \t\n\r\v\f\x85\xa0\xad\u1680\u2028\u2029\u202f\u205f\u2060\u3000\ufeff"
    "\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u200b"
)
_PLAIN = str.maketrans(
    dict.fromkeys(BLANK, "")
    | dict.fromkeys("‘’‚‛‹›", "'")
    | dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("\u2010\u2011", "-")
    | {mark: unicode.normalize("NFKC", mark) for mark in "…ﬀﬁﬂﬃﬄﬅﬆ"}
)
_LINE_LAYOUT = re.compile(f"(?<=[{LETTER}])-(?= *+\r?\n)|(?<=\n)[ \t>]*+(?:[{_BULLET}](?=[ \t]))?")


@cache
def _scanner() -> re.Pattern[str]:
    return re.compile(
        f"(?P<word>{word_pattern()})"
        r"|(?P<operator>!(?=[A-Za-z(=$])|(?<=[(=&|])!|(?<=[=&|][ \n])!"
        rf"|(?<!\.)\.(?=[{_DIGIT}])|(?<=[{_DIGIT} \n]),(?=[{_DIGIT}])"
        f"|(?<=[{_DIGIT}]):(?=[{_DIGIT}]))"
        f"|(?P<end>{SENTENCE_END})"
        f"|(?P<minus>[{_DASH}—―─━]{{1,8}}+(?=[ \n]?{_NUMBER})|(?<![{LETTER}])[{_DASH}]++|\u2212)"
        f"|[{_DASH}]++|[{_ORDINARY}\u2500-\u257f]|[{_BULLET}](?=[ \n])"
        "|(?P<sign>.)"
    )


def trimmed(text: str, span: Span) -> Span:
    start, end = span
    part = text[start:end].lstrip(BLANK)
    return end - len(part), end - len(part) + len(part.rstrip(BLANK))


def visible_words(text: str) -> int:
    """Roughly: those between spaces that have anything but ordinary punctuation."""
    return sum(bool(fold(part) or _SIGN.search(part)) for part in text.split())


class Wording:
    """A span has the words that start in it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.suspects = Suspects(text)
        self.words: list[str] = []
        self.starts: list[int] = []
        self.ends: list[int] = []
        cuts = self._scan()
        self.is_finished = bisect_left(self.starts, cuts[-1]) == len(self.words)
        """Whether the last passage has its end."""
        self.passages: list[Span] = list(pairwise(cuts if self.is_finished else [*cuts, len(text)]))
        """They touch. Only wordless text after the last one belongs to none."""
        self._counted = [0, *accumulate(map(is_word, self.words))]

    def wording(self, span: Span) -> str:
        first, end = self.word_range(span)
        return " ".join(self.words[first:end])

    def count(self, span: Span) -> int:
        """Signs, and words with no visible letter or digit, do not count."""
        first, end = self.word_range(span)
        return self._counted[end] - self._counted[first]

    def word_range(self, span: Span) -> Span:
        return bisect_left(self.starts, span[0]), bisect_left(self.starts, span[1])

    def verbatim(self, span: Span, *, without_line_layout: bool = False) -> str:
        """`without_line_layout` drops hyphens at line ends, and quoting and bullets at starts."""
        part = self.text[slice(*span)]
        if without_line_layout:
            part = _LINE_LAYOUT.sub("", part if span[0] else f"\n{part}")
        spelled = unicode.normalize("NFC", part).translate(_PLAIN)
        return f"{spelled}\n{self._reaching(span)}"

    def is_suspect(self, span: Span) -> bool:
        return self.suspects.within(span) or bool(self._reaching(span))

    def splits_a_word(self, offset: int) -> bool:
        before = bisect_left(self.starts, offset) - 1
        return before >= 0 and offset < self.ends[before]

    def _reaching(self, span: Span) -> str:
        return self.suspects.reaching(trimmed(self.text, span)) if self.suspects else ""

    def _scan(self) -> list[int]:
        """Fill in the words. Returns 0, and the end of each finished passage."""
        mapped = tidy(self.text)
        for pattern, replacement in _RULES:
            mapped = mapped.rewrite(pattern, replacement)
        origin = mapped.origin.tolist()
        cuts, pending = [0], 0
        for match in _scanner().finditer(mapped.text):
            if (kind := match.lastgroup) is None:
                continue
            if spelling := _spell(kind, match[0]):
                self.words.append(spelling)
                self.starts.append(origin[match.start()])
                self.ends.append(origin[match.end()])
                pending += 1
            is_long = pending >= LONG_PASSAGE_WORDS and invites_cut(self.words)
            if pending and (kind == "end" or is_long):
                cuts.append(origin[match.end()])
                pending = 0
        return cuts


def _spell(kind: str, found: str) -> str:
    match kind:
        case "word":
            return fold(found)
        case "end":
            return "?" if any(mark in found for mark in "?؟？") else ""
        case "minus":
            return "-"
        case _:
            return found
