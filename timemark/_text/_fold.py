"""Folding: text with case, spacing, punctuation and Markdown marks removed.

The rules read Unicode 3.2, which every Python carries unchanged beside its current tables, and
case folding, which Unicode keeps stable. So an upgrade of Python cannot change a fold.
"""

from unicodedata import ucd_3_2_0 as unicode

# Later additions to these blocks are punctuation or invisible too.
_SILENT_RANGES = (
    (0x2000, 0x206F),
    (0x2E00, 0x2E7F),
    (0xFE00, 0xFE1F),
    (0xFFFD, 0xFFFD),
    (0xE0000, 0xE0FFF),
)
_SILENT_CODES = frozenset(code for low, high in _SILENT_RANGES for code in range(low, high + 1))


def is_silent(character: str) -> bool:
    if character.isascii():
        return not character.isalnum()
    category = unicode.category(character)
    return category[0] in "PZ" or category in ("Cc", "Cf") or ord(character) in _SILENT_CODES


def _fold_character(character: str) -> str:
    if is_silent(character):
        return ""
    if unicode.category(character) in ("Cn", "Cs"):
        return character
    folded = unicode.normalize("NFKC", unicode.normalize("NFKC", character).casefold())
    return "".join(part for part in folded if not is_silent(part))


class _Folds(dict[int, str]):
    def __missing__(self, code: int) -> str:
        folded = self[code] = _fold_character(chr(code))
        return folded


_FOLDS = _Folds()


def fold(text: str) -> str:
    return text.translate(_FOLDS)


def fold_bytes(data: bytes) -> bytes:
    """Fold the whole characters in UTF-8 `data`; pieces of characters stay as they are."""
    return fold(data.decode("utf-8", "surrogateescape")).encode("utf-8", "surrogateescape")
