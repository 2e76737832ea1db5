"""Keeps RTF's character formatting, and the tables of fonts and colours that it refers to."""

from typing import NamedTuple

from verify_cli._documents._look import (
    BLACK,
    CROWDED,
    MIN_SHIFT_POINTS,
    MIN_SPACING_POINTS,
    WHITE,
    Colour,
    Look,
)
from verify_cli._documents._symbols import as_drawn

_MAX_ENTRIES = 10_000
_FIELDS = {
    "f": "font",
    "deleted": "deleted",
    "v": "hidden",
    "strike": "struck",
    "striked": "struck",
    "fs": "half_points",
    "charscalex": "width",
    "expndtw": "spacing",
    "cf": "colour",
    "highlight": "highlight",
    "chcbpat": "fill",
    "cb": "fill",
    "cbpat": "paragraph_fill",
    "intbl": "in_table",
}


class Formatting(NamedTuple):
    font: int | None = None
    deleted: int = 0
    hidden: int = 0
    struck: int = 0
    shift: int = 0
    half_points: int = 24
    width: int = 100
    spacing: int = 0
    colour: int = 0
    highlight: int = 0
    fill: int = 0
    paragraph_fill: int = 0
    in_table: int = 0


class Tables:
    def __init__(self) -> None:
        self._default_font: int | None = None
        self._fonts: dict[int | None, str] = {}
        self._colours: list[Colour | None] = []
        self._mixing: dict[str, int] = {}
        self._cell_fills = [0]
        self._cell = 0
        self._looks: dict[tuple[Formatting, int], Look] = {}

    def font_number(self, formatting: Formatting) -> int | None:
        return self._default_font if formatting.font is None else formatting.font

    def is_symbolic(self, font: int | None) -> bool:
        return as_drawn("a", self._fonts.get(font, "")) != "a"

    def add_text(self, table: str, text: str, formatting: Formatting) -> None:
        if table == "fonttbl" and len(self._fonts) < _MAX_ENTRIES:
            name = self._fonts.get(formatting.font, "") + text.replace(";", "")
            self._fonts[formatting.font] = name[:100]
        elif table == "colortbl":
            for _ in range(min(text.count(";"), _MAX_ENTRIES - len(self._colours))):
                red, green, blue = (self._mixing.get(name, 0) for name in ("red", "green", "blue"))
                self._colours.append((red, green, blue) if self._mixing else None)
                self._mixing = {}
        self._looks.clear()

    def changed(self, formatting: Formatting, word: str, number: int) -> Formatting | None:
        """The formatting after a control word, or None if the word sets none."""
        if word in _FIELDS:
            return formatting._replace(**{_FIELDS[word]: number})
        if word in ("super", "sub", "nosupersub"):
            return formatting._replace(shift={"super": 1, "sub": -1}.get(word, 0))
        if word in ("up", "dn"):
            is_shifted = number == 1 or abs(number) >= 2 * MIN_SHIFT_POINTS
            return formatting._replace(shift=is_shifted * (number if word == "up" else -number))
        if word == "plain":
            return Formatting(
                paragraph_fill=formatting.paragraph_fill, in_table=formatting.in_table
            )
        if word == "pard":
            return formatting._replace(paragraph_fill=0, in_table=0)
        self._note(word, number)
        return None

    def look(self, formatting: Formatting) -> Look:
        cell = self._cell_fills[min(self._cell, len(self._cell_fills) - 1)]
        key = (formatting, cell if formatting.in_table else 0)
        if len(self._looks) > _MAX_ENTRIES:
            self._looks.clear()
        if key not in self._looks:
            self._looks[key] = self._look(*key)
        return self._looks[key]

    def _note(self, word: str, number: int) -> None:
        if word in ("red", "green", "blue"):
            self._mixing[word] = number
        elif word == "deff":
            self._default_font = number
        elif word == "trowd":
            self._cell_fills = [0]
        elif word == "clcbpat":
            self._cell_fills[-1] = number
        elif word == "cellx":
            self._cell_fills.append(0)
        elif word in ("cell", "row"):
            self._cell = self._cell + 1 if word == "cell" else 0

    def _look(self, formatting: Formatting, cell_fill: int) -> Look:
        highlight = self._colour(formatting.highlight)
        fills = map(self._colour, (formatting.fill, formatting.paragraph_fill, cell_fill))
        return Look(
            deleted=bool(formatting.deleted),
            hidden=bool(formatting.hidden),
            struck=bool(formatting.struck),
            shift=formatting.shift,
            points=formatting.half_points / 2,
            width=formatting.width / 100 or 1,
            colour=self._colour(formatting.colour) or (BLACK if highlight else None),
            background=highlight or next(filter(None, fills), WHITE),
            font=self._fonts.get(self.font_number(formatting), ""),
            doubt=CROWDED if formatting.spacing / 20 < MIN_SPACING_POINTS else "",
        )

    def _colour(self, number: int) -> Colour | None:
        return self._colours[number] if 0 < number < len(self._colours) else None
