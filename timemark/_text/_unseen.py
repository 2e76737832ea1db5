"""What can't be seen counts for nothing: characters that hide, and what counts as a word."""

import re
from bisect import bisect_left
from functools import cache
from unicodedata import ucd_3_2_0 as unicode

from timemark._shared import Span
from timemark._text._tidy import LETTER

FEWEST_WORDS = 8
"""In an attested span. Fewer turn up anywhere, and could be put together to say anything."""

# These act on the whole line: they erase, hide or reorder other characters.
_REACHING = "\0-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\u202a-\u202e\u2066-\u2069"
UNSEEN = (
    f"{_REACHING}\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200e\u200f\u2061-\u2065"
    "\u206a-\u206f\u2800\u3164\ufe00-\ufe0f\uffa0\ufff0-\ufffc\U00013430-\U0001343f"
    "\U0001bca0-\U0001bca3\U0001d159\U0001d173-\U0001d17a\U000e0000-\U000e0fff"
)
_RIGHT_TO_LEFT = "\u05d0-\u05ea\u0621-\u064a\u0671-\u06d3"
_PICTURES = "©®‼⁉™ℹ\u2190-\u27ff\u2900-\u2bff〰〽㊗㊙\U0001f000-\U0001faff"
_IN_PLACE = "|".join(
    (
        f"(?<=[{_PICTURES}])[\ufe0e\ufe0f]|\ufe0f(?=\u20e3)",
        "(?<=\U0001f3f4)[\U000e0061-\U000e007a]{4,6}\U000e007f",
        "(?<=[\u3400-\u9fff\U00020000-\U0003ffff])[\ufe00-\ufe0d\U000e0100-\U000e01ef]",
        "(?<=[\u1820-\u18aa])[\u180b-\u180f]",
        # Beside a letter of its own direction, a direction mark moves nothing.
        f"(?<=[{LETTER}])\u200e|\u200e(?=[{LETTER}])",
        f"(?<=[{_RIGHT_TO_LEFT}])\u200f|\u200f(?=[{_RIGHT_TO_LEFT}])",
    )
)
_SUSPECT = re.compile(f"(?=[{UNSEEN}])(?:{_IN_PLACE}|(?P<suspect>.))", re.DOTALL)
_LINE_END = re.compile("[\n\r\v\f\x85\u2028\u2029]")
_REACHES = re.compile(f"[{_REACHING}]")
# The letters of living scripts that Unicode 3.2 lacks.
_LATER_LETTERS = re.compile(
    "[\u07ca-\u07ea\u1b05-\u1b33\u1c5a-\u1c7d\u2d30-\u2d67\u9fa6-\u9fff\ua500-\ua60b\ua984-\ua9b2"
    "\uabc0-\uabe2\U00010d00-\U00010d23\U00011103-\U00011126\U0001e900-\U0001e943"
    "\U00020000-\U000323af]"
)


@cache
def _is_letter_or_digit(character: str) -> bool:
    is_listed = unicode.category(character) in ("Lu", "Ll", "Lt", "Lm", "Lo", "Nd")
    return not _SUSPECT.match(character) if is_listed else bool(_LATER_LETTERS.match(character))


def is_word(spelling: str) -> bool:
    return any(map(_is_letter_or_digit, spelling))


def show_suspects(text: str) -> str:
    """With each character that hides spelled out by its number."""
    return _SUSPECT.sub(lambda m: f"⟨U+{ord(m[0]):04X}⟩" if m["suspect"] else m[0], text)


class Suspects:
    """The characters of a text that can't be seen, but could change what a reader sees."""

    def __init__(self, text: str) -> None:
        self._places = [match.start() for match in _SUSPECT.finditer(text) if match["suspect"]]
        self._line_ends: list[int] = []
        self._reaching: dict[str, list[int]] = {}
        for place in self._places:
            if _REACHES.match(text, place):
                self._reaching.setdefault(text[place], []).append(place)
        if self._reaching:
            self._line_ends = [-1, *(end.start() for end in _LINE_END.finditer(text)), len(text)]

    def __bool__(self) -> bool:
        return bool(self._places)

    def within(self, span: Span) -> bool:
        return _any_between(self._places, *span)

    def reaching(self, span: Span) -> str:
        """Each one that lies outside this trimmed span but acts on its first or last line."""
        if not self._reaching:
            return ""
        (start, end), line_ends = span, self._line_ends
        before = line_ends[bisect_left(line_ends, start) - 1]
        after = line_ends[bisect_left(line_ends, end)]
        return "".join(
            character
            for character, places in sorted(self._reaching.items())
            if _any_between(places, before, start) or _any_between(places, end, after)
        )


def _any_between(places: list[int], start: int, end: int) -> bool:
    return bisect_left(places, start) < bisect_left(places, end)
