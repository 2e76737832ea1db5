"""How a run of text appears, in terms that all formats share."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

Colour = tuple[int, int, int]
WHITE: Colour = (255, 255, 255)
BLACK: Colour = (0, 0, 0)

MIN_POINTS = 4
# Text that is moved up or down by less still reads as part of its line.
MIN_SHIFT_POINTS = 2
MIN_SPACING_POINTS = -3
CROWDED = "its letters are set on top of each other"
_MIN_CONTRAST = 32
_POINTS = {"pt": 1, "px": 0.75, "in": 72, "cm": 72 / 2.54, "mm": 72 / 25.4, "pc": 12}
_LENGTH = re.compile(r"([-+]?(?:\d{1,9}(?:\.\d{0,20})?|\.\d{1,20}))([a-z%]*)")


class Effect(Enum):
    NONE = auto()
    DELETED = auto()
    FOLDED = auto()
    HIDDEN = auto()
    FAINT = auto()
    TINY = auto()
    RUBY = auto()
    STRUCK = auto()
    COVERED = auto()
    RAISED = auto()
    LOWERED = auto()


@dataclass(frozen=True)
class Look:
    deleted: bool = False
    """By a tracked change."""
    folded: bool = False
    """In a whole block that a web page does not show, such as a menu."""
    hidden: bool = False
    struck: bool = False
    covered: bool = False
    ruby: bool = False
    """A pronunciation guide over other text."""
    shift: float = 0
    """Above the line if positive, and below it if negative."""
    points: float = 12
    width: float = 1
    """As a share of the letters' own width."""
    colour: Colour | None = None
    """None if the program picks one that stands out."""
    background: Colour | None = WHITE
    """None if it is not known."""
    font: str = ""
    doubt: str = ""
    """Why the look is not certain, as the end of a sentence."""

    @cached_property
    def effect(self) -> Effect:
        effects = {
            Effect.DELETED: self.deleted,
            Effect.FOLDED: self.folded,
            Effect.HIDDEN: self.hidden,
            Effect.FAINT: is_alike(self.colour, self.background),
            Effect.TINY: self.points < MIN_POINTS or self.points * self.width < MIN_POINTS / 2,
            Effect.RUBY: self.ruby,
            Effect.STRUCK: self.struck,
            Effect.COVERED: self.covered,
            Effect.RAISED: self.shift > 0,
            Effect.LOWERED: self.shift < 0,
        }
        return next((effect for effect, applies in effects.items() if applies), Effect.NONE)

    @cached_property
    def uncertainty(self) -> str:
        if self.background is None and is_alike(self.colour, WHITE):
            return "it is white, on a background of unknown colour"
        return self.doubt


PLAIN = Look()


def is_alike(first: Colour | None, second: Colour | None) -> bool:
    if first is None or second is None:
        return False
    return all(abs(one - other) < _MIN_CONTRAST for one, other in zip(first, second, strict=True))


def hex_colour(written: str | None) -> Colour | None:
    if not re.fullmatch("#?[0-9a-fA-F]{6}", written or ""):
        return None
    red, green, blue = bytes.fromhex((written or "").removeprefix("#"))
    return red, green, blue


def points(written: str | None, *, unit: float = 1, em: float = 12) -> float | None:
    """A length such as "2cm" or "80%", in points. A bare number counts `unit` points."""
    length = _LENGTH.fullmatch((written or "").strip().lower())
    if length is None:
        return None
    relative = {"": unit, "em": em, "%": em / 100, "ex": em / 2, "ch": em / 2, "rem": 12}
    scale = (_POINTS | relative | {"vw": 9.6, "vh": 6}).get(length[2])
    return None if scale is None else float(length[1]) * scale
