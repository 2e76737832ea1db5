"""Works out the numbers that OpenDocument shows before the items of a numbered list."""

from dataclasses import dataclass

from verify_cli._documents._lists import list_number, says_something
from verify_cli._documents._office._xml import attribute

LIST_ELEMENTS = {"list", "list-style", "list-level-style-number", "list-level-style-bullet"}


@dataclass
class _List:
    style: str
    next_number: int
    around: tuple[str, ...]
    """What stands before and after the number; or a label without a number; or nothing."""


class Numbering:
    def __init__(self) -> None:
        self._defining = ""
        self._levels: dict[tuple[str, int], tuple[int, tuple[str, ...]]] = {}
        self._open: list[_List] = []
        self._latest: dict[str, _List] = {}

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "list":
            self._start_list(attributes)
        elif name == "list-style":
            self._defining = attribute(attributes, "name") or ""
        else:
            level = list_number(attribute(attributes, "level"), 1)
            start = list_number(attribute(attributes, "start-value"), 1)
            prefix, bullet, suffix = (
                attribute(attributes, key) or ""
                for key in ("num-prefix", "bullet-char", "num-suffix")
            )
            is_single = list_number(attribute(attributes, "display-levels"), 1) == 1
            if attribute(attributes, "num-format") == "1" and is_single:
                self._levels[self._defining, level] = (start, (prefix, suffix))
            elif says_something(label := prefix + bullet + suffix):
                self._levels[self._defining, level] = (start, (label,))

    def end_list(self) -> None:
        self._open.pop()

    def label(self, attributes: dict[str, str]) -> str:
        """Count one more item, and return its number; or "" if it shows none."""
        if not self._open or not self._open[-1].around:
            return ""
        current = self._open[-1]
        number = list_number(attribute(attributes, "start-value"), current.next_number)
        current.next_number = number + 1
        return f"{str(number).join(current.around)} "

    def _start_list(self, attributes: dict[str, str]) -> None:
        style = attribute(attributes, "style-name") or (self._open[-1].style if self._open else "")
        start, around = self._levels.get((style, len(self._open) + 1), (1, ()))
        current = _List(style, start, around)
        if not self._open:
            continues = attribute(attributes, "continue-numbering") == "true"
            if continues or attribute(attributes, "continue-list"):
                current = self._latest.get(style, current)
            self._latest[style] = current
        self._open.append(current)
