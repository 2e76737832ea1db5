"""What copying and word processors do to characters.

What is surely the same character is put back, with every word left at its offset. What may have
been written so, such as ©, is only pointed out.
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from timemark._shared import DocumentWarning
from verify_cli._documents._output import MAX_HINTS
from verify_cli._documents._pdf_pages.model import ACCENTS, accented
from verify_cli._documents._warnings import quoted

# A font often has one glyph for a radical and its ideograph, and a PDF then names the radical.
_RADICALS = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0x2F00, 0x2FD6)}
_RADICALS |= str.maketrans(
    "⺎⺏⺐⺒⺓⺞⺟⺠⺽⻁⻄⻅⻆⻉⻋⻑⻒⻓⻔⻘⻙⻚⻛⻜⻝⻢⻣⻤⻥⻦⻧⻨⻩⻪⻫⻬⻭⻮⻯⻰⻱⻲⻳",
    "兀尣尢巳幺歺母民臼虎西见角贝车長镸长门青韦页风飞食马骨鬼鱼鸟卤麦黄黾斉齐歯齿竜龙龜亀龟",
)  # type: ignore[arg-type]
# One that is quoted or stands alone is being talked about.
_RADICAL_IN_TEXT = re.compile(
    r"""[\u2e80-\u2fd5](?:(?<![\s"'“‘「『（(*`|].)|(?![\s"'”’」』）)*`|]))"""
)
_LOOSE_ACCENT = re.compile(f"[{''.join(ACCENTS)}][A-Za-zı]")
_SURE_ACCENT = re.compile("¨[aeiouıAOU]|´[aeiouıE]|ˆ[aeiouı]|˜[ano]|ˇ[cersz]|¸c|˚a")
_ACCENTED_LETTER = re.compile("[À-ÅÈ-ÏÑ-ÖÙ-Üà-åè-ïñ-öù-ü]")
_WORD = re.compile(r"\S+")

_TYPED = {
    "©": "(c)",
    "®": "(r)",
    "™": "(tm)",
    "½": "1/2",
    "¼": "1/4",
    "¾": "3/4",
    "⅓": "1/3",
    "⅔": "2/3",
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "⇒": "=>",
    "⇐": "<=",
    "⇔": "<=>",
    "➔": "-->",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "±": "+/-",
    "☺": ":)",
    "☹": ":(",
    "🙂": ":)",
    "😊": ":)",
}
_RETYPED = re.compile(
    f"(?P<typed>[{''.join(_TYPED)}])"
    # A page that typesets formulas gives a copy with a line for each sign, or with maths letters.
    r"|(?P<formula>(?:[\U0001d400-\U0001d7ffℎ]|(?m:^[=+−∑∫√] ?$))(?:\s{0,4}\S{1,5}(?= ?\n)){0,200})"
    r"|(?P<mark>(?<=[^\W\d][.,;:!?])(?:[⁰¹²³⁴-⁹]{1,3}|\[\d{1,3}\]|(?<=[a-z]{3}\.)\d{1,3}(?!\S)))"
)


def restore_characters(text: str) -> str:
    if text.isascii():
        return text
    text = _RADICAL_IN_TEXT.sub(lambda radical: radical[0].translate(_RADICALS), text)
    # TeX's first fonts have no accented letter at all. Elsewhere ´ may be an apostrophe.
    if len(_SURE_ACCENT.findall(text)) >= 3 and not _ACCENTED_LETTER.search(text):
        return _WORD.sub(lambda word: _with_accents(word[0]).ljust(len(word[0])), text)
    return text


def _with_accents(word: str) -> str:
    def join(pair: re.Match[str]) -> str:
        accent, letter = pair[0][0], pair[0][1]
        is_quote = accent in "`´" and (letter not in "aeiouıAEIOU" or word.count("`") > 1)
        return pair[0] if is_quote else accented(letter, accent) or pair[0]

    return _LOOSE_ACCENT.sub(join, word)


def retyping_hints(text: str) -> Iterator[DocumentWarning]:
    for found in islice(_RETYPED.finditer(text), MAX_HINTS):
        if found["typed"]:
            message = f"AutoCorrect may have put {quoted(found[0])} for “{_TYPED[found[0]]}”."
        elif found["mark"]:
            message = f"{quoted(found[0])} may be the mark of a note that was added."
        else:
            message = "A typeset formula was copied, so its characters are not those of its source."
        yield DocumentWarning(kind="retyped", message=message, span=found.span())
