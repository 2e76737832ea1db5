"""Fonts that draw other signs than the letters that the file stores."""

import re
from functools import lru_cache

_PRIVATE = 0xF000
# The Symbol font's codes from 0x21 and from 0xA1 on. A space stands for a code without a sign.
_LOW = (
    "!∀#∃%&∋()∗+,−./0123456789:;<=>?≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_‾αβχδεφγηιϕκλμνοπθρστυϖωξψζ{|}∼"
)
_HIGH = (
    "ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓°±″≥×∝∂•÷≠≡≈…⏐⎯↵ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪ ⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭"
)
_SIGNS = {0x20: " "} | dict(enumerate(_LOW, 0x21)) | dict(enumerate(_HIGH, 0xA1))
_SYMBOL = _SIGNS | {_PRIVATE + code: sign for code, sign in _SIGNS.items()}
# Dingbats become the private characters that Word itself uses for them, which match no letter.
_DINGBATS = {code: chr(_PRIVATE + code) for code in range(0x21, 0x100)}
_SYMBOL_FONT = re.compile(r"symbol(?: ?mt| ?ps)?|standard ?symbols ?(?:l|ps)", re.I)
_DINGBAT_FONT = re.compile(r"w[ie](?:ng|b)dings|dingbats|marlett|mt ?extra|monotype ?sorts", re.I)


def as_drawn(text: str, font: str) -> str:
    return text.translate(table) if font and (table := _table(font)) else text


@lru_cache(maxsize=256)
def _table(font: str) -> dict[int, str] | None:
    if _SYMBOL_FONT.fullmatch(font.strip("'\" ")):
        return _SYMBOL
    return _DINGBATS if _DINGBAT_FONT.search(font) else None
