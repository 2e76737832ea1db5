"""The passages of format 1. Format 2 reads text in `_wording`."""

import re
import zlib
from dataclasses import dataclass
from functools import cache

from timemark._shared import Span
from timemark._text._fold import fold, is_silent
from timemark._text._tidy import LETTER, SENTENCE_END, UNSPACED, Replacement, tidy

# Each of these is a word of its own. Raised and lowered digits and fractions would otherwise fold
# into plain digits, and a direction override can show digits in another order.
SIGNS = "%&+/<=>?@^~$§‰±×÷¢-¥\u20a0-\u20cf²³¹¼-¾\u2070-\u208e\u2150-\u215f\u202d\u202e"
SYMBOLS = "\u2190-\u24ff\u2600-\u2bff\U0001f000-\U0001faff"
# Table rules and bullets, which a word processor adds.
_DRAWING = "\u2500-\u25ff\uf0a7\uf0b7"
NUMBER_AHEAD = "[$¢-¥\u20a0-\u20cf]?[.,]?[0-9]"
_MINUS = (
    f"\u2212|(?<!-)[-–](?={NUMBER_AHEAD})"
    f"|(?<=[0-9{LETTER}])[-–](?=[ \n][0-9])|(?<=[0-9][ \n])[-–](?=[ \n][0-9])"
)
_INSIDE_NUMBER = r"(?<!\.)\.(?=[0-9])|(?<=[0-9])[,:](?=[0-9])|!(?==)"

Rule = tuple[re.Pattern[str], Replacement]
NARROWING: Rule = re.compile("[＄％＋－-９＜-＞]"), lambda wide: chr(ord(wide) - 0xFEE0)
_TIMES: Rule = re.compile(r"(?<=[0-9])(?:\*|[ \n]\*[ \n])(?=[0-9])"), "×"
JOINING: list[Rule] = [
    (re.compile("(?<=[0-9])[*_`']++(?=[0-9])"), " "),
    (re.compile("[*_`']+"), ""),
    (re.compile(f"(?<=[{LETTER}])-[ \n]*+(?=[{LETTER}])"), ""),
]
_VISIBLE = re.compile("[^ \n]")

# Text without full stops is cut too, at places that its words choose.
LONG_PASSAGE_WORDS = 48
_CUT_ONE_IN = 16


@dataclass(frozen=True, slots=True)
class Passage:
    words: list[str]
    word_spans: list[Span]
    span: Span
    """With the punctuation around it."""
    is_finished: bool


@cache
def word_pattern() -> str:
    silent = re.escape("".join(filter(is_silent, map(chr, range(0x10000)))))
    silent += f"{_DRAWING}\U000e0000-\U000e0fff"
    return f"[^{silent}{UNSPACED}{SIGNS}{SYMBOLS}]+|(?![{silent}])[{UNSPACED}]"


@cache
def _scanner() -> re.Pattern[str]:
    return re.compile(
        f"(?P<word>{word_pattern()})"
        f"|(?P<end>{SENTENCE_END})|(?P<minus>{_MINUS})|(?P<sign>[{SIGNS}{SYMBOLS}]|{_INSIDE_NUMBER})"
    )


def cut_passages(text: str) -> list[Passage]:
    mapped = tidy(text)
    for pattern, replacement in (NARROWING, _TIMES, *JOINING):
        mapped = mapped.rewrite(pattern, replacement)
    origin = mapped.origin.tolist()
    passages: list[Passage] = []
    words: list[str] = []
    spans: list[Span] = []
    start = 0

    def close(end: int, *, is_finished: bool) -> None:
        nonlocal words, spans, start
        if words and (visible := _VISIBLE.search(mapped.text, start)):
            span = origin[visible.start()], origin[end]
            passages.append(Passage(words, spans, span, is_finished))
        words, spans, start = [], [], end

    for match in _scanner().finditer(mapped.text):
        kind, found = match.lastgroup, match[0]
        if kind == "end":
            found = "?" if "?" in found or "？" in found else ""
        elif kind == "minus":
            found = "-"
        elif kind == "word":
            found = fold(found)
        if found:
            words.append(found)
            spans.append((origin[match.start()], origin[match.end()]))
        if kind == "end" or (len(words) >= LONG_PASSAGE_WORDS and invites_cut(words)):
            close(match.end(), is_finished=True)
    close(len(mapped.text.rstrip(" \n")), is_finished=False)
    return passages


def invites_cut(words: list[str]) -> bool:
    return zlib.crc32(" ".join(words[-2:]).encode(errors="replace")) % _CUT_ONE_IN == 0
