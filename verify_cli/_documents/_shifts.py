"""Raised and lowered text: a power, an index, an ordinal's ending or the mark of a note."""

import re

from verify_cli._documents._look import Effect

NOTE_MARK = re.compile(r"[\[(]?(?:\d{1,3}|[ivxl]{1,6}|[*†‡§]{1,3})[\])]?")

_SIGNS = {
    Effect.RAISED: str.maketrans("0123456789+-−=()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁼⁽⁾"),
    Effect.LOWERED: str.maketrans("0123456789+-−=()", "₀₁₂₃₄₅₆₇₈₉₊₋₋₌₍₎"),
}
# A longer run is a line whose baseline was adjusted, and no exponent.
_MAX_SHIFTED = 40
_ORDINAL = re.compile(r"(?:st|nd|rd|th|[eè]re?s?|[eè]mes?|es?|de|[oaºª]s?|am|pm)\W*", re.I)
_END_OF_CLAUSE = re.compile(r"""(?:[^\W\d_]{2}[)\]"'”’]?|\d\d)[.,;:!?]["'”’]*\Z""")
_REFERENCES = re.compile(r"\d{1,3}(?:[,–-] ?\d{1,3})*\s*")


def shifted(words: str, effect: Effect, before: str) -> str:
    """How to spell `words` on the line. `before` is the text that they touch."""
    if effect not in _SIGNS or (len(words) > _MAX_SHIFTED and not before[-1:].isalnum()):
        return words
    if effect is Effect.RAISED:
        # After the end of a clause a raised number is no power. It refers to a note.
        is_decimal = before[-2:-1].isdigit() and len(words) > 1
        if _REFERENCES.fullmatch(words) and _END_OF_CLAUSE.search(before) and not is_decimal:
            return ""
        if before[-1:].isdigit() and words[0].isalpha() and not _ORDINAL.fullmatch(words):
            return f"^{words}"
    return words.translate(_SIGNS[effect]) if any(map(str.isdigit, words)) else words
