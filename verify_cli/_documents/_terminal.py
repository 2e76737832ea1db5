"""Takes a terminal's escape codes out of saved output, and leaves each word at its offset."""

import re

from timemark._shared import DocumentWarning
from verify_cli._documents._document import Document
from verify_cli._documents._warnings import MAX_WARNINGS, Kind, quoted

_CODE = r"\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b\n]{0,2000}(?:\x07|\x1b\\)|[(][B0]|[=>78])"
_TOKEN = re.compile(
    # Programs that wrap their own output go back over half a word, and erase it.
    rf"\x1b\[(?P<back>\d{{1,3}})D\x1b\[0?K|\x1b\[(?P<style>[\d;:]{{0,64}})m|(?P<code>{_CODE})"
    r"|(?P<blank>\s+)|[^\s\x1b]+|\x1b"
)
_MOVES_CURSOR = re.compile(r"\x1b(?:\[\d*+;?\d*+[A-HJLMPXdfu]|\[[12]K|8)")
_EXTENDED_COLOUR = re.compile(r"(?<![^;])([34]8)[;:](5[;:]\d*|2(?:[;:]\d*){3})")
_UNSEEN = {"8": "concealed", "9": "struck through"}


def read_terminal_output(text: str) -> Document:
    """The room that a code took becomes blanks after the word that it stood in."""
    pieces: list[str] = []
    warnings: list[DocumentWarning] = []
    style = _Style()
    owed = 0
    has_words = False

    def warn(kind: Kind, message: str, token: re.Match[str]) -> None:
        if len(warnings) <= MAX_WARNINGS:
            warnings.append(
                DocumentWarning(kind=kind, message=message, span=token.span(), changes_reading=True)
            )

    for token in _TOKEN.finditer(text):
        if token["back"] and (count := _erase_word(pieces, int(token["back"]))):
            owed += len(token[0]) + count
        elif token.lastgroup in ("back", "style", "code"):
            owed += len(token[0])
            if token["style"] is not None:
                style.apply(token["style"])
            elif has_words and _MOVES_CURSOR.match(token[0]):
                warn("uncertain", "A terminal code moves the cursor, and may erase text.", token)
        elif token["blank"]:
            pieces.append(" " * owed + token[0])
            owed = 0
        else:
            pieces.append(token[0])
            has_words = has_words or any(map(str.isalnum, token[0]))
            if unseen := style.unseen():
                kind: Kind = "struck" if "9" in style.switches else "hidden"
                warn(kind, f"A terminal shows {quoted(token[0])} {unseen}.", token)
    return Document(text="".join(pieces) + " " * owed, warnings=tuple(warnings))


def _erase_word(pieces: list[str], count: int) -> int:
    """Erase the last `count` characters, if they are a word that codes cut into pieces."""
    erased = ""
    while pieces and len(erased) < count and not pieces[-1][-1:].isspace():
        erased = pieces.pop() + erased
    if len(erased) == count:
        return count
    pieces.append(erased)
    return 0


class _Style:
    def __init__(self) -> None:
        self.switches: set[str] = set()
        self._colours: dict[str, str] = {}

    def apply(self, parameters: str) -> None:
        joined = _EXTENDED_COLOUR.sub(lambda c: c[1] + re.sub("[;:]", "/", c[2]), parameters)
        for code in (code.lstrip("0") for code in joined.split(";")):
            if not code:
                self.switches.clear()
                self._colours.clear()
            elif code in _UNSEEN:
                self.switches.add(code)
            elif code in ("28", "29"):
                self.switches.discard(code[1])
            elif len(code) > 1 and code[0] in "34":
                self._colours[code[0]] = code[1:]

    def unseen(self) -> str:
        if self._colours.get("3", "9") == self._colours.get("4") != "9":
            return "in the colour of its background"
        return " and ".join(_UNSEEN[code] for code in sorted(self.switches))
