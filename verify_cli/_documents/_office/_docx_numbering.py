"""Works out the numbers that Word shows before the items of a numbered list.

A file holds the rule and not the numbers. But a model wrote them as text, and they were sealed.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

from verify_cli._documents._lists import list_number, says_something
from verify_cli._documents._office._xml import XmlReader, attribute

_LEVELS = 9
_SINGLE_NUMBER = re.compile(r"%\d[.)]?")
_PLACEHOLDER = re.compile(r"%\d")


@dataclass
class ListPlace:
    """What a paragraph, or its style, says about the list that it is in."""

    style: str | None = None
    list_id: str | None = None
    level: int = 0

    def note(self, name: str, attributes: dict[str, str]) -> None:
        if name == "pStyle":
            self.style = attribute(attributes, "val")
        elif name == "numId":
            self.list_id = attribute(attributes, "val")
        elif name == "ilvl":
            self.level = list_number(attribute(attributes, "val"), 0)


@dataclass
class _Level:
    start: int = 1
    is_decimal: bool = False
    pattern: str = ""


class Numbering(XmlReader):
    """Reads the numbering and style parts, and then counts items."""

    def __init__(self) -> None:
        super().__init__()
        self._levels: defaultdict[tuple[str, int], _Level] = defaultdict(_Level)
        self._rules: dict[str, str] = {}
        self._restarts: dict[tuple[str, int], int] = {}
        self._styles: defaultdict[str, ListPlace] = defaultdict(ListPlace)
        self._counts: dict[tuple[str, int], int] = {}
        self._id = ""
        self._level = 0

    def label(self, place: ListPlace) -> str:
        """Count one more item, and return its number; or "" if it shows none."""
        if place.list_id is None:
            place = self._styles.get(place.style or "", place)
        list_id = place.list_id or ""
        rule = self._rules.get(list_id, "")
        level = self._levels.get((rule, place.level))
        if level is None:
            return ""
        following = self._counts.get((rule, place.level), level.start - 1) + 1
        number = self._restarts.pop((list_id, place.level), following)
        self._counts[rule, place.level] = number
        for deeper in range(place.level + 1, _LEVELS):
            self._counts.pop((rule, deeper), None)
        has_words = says_something(_PLACEHOLDER.sub("", level.pattern))
        if has_words or (level.is_decimal and _SINGLE_NUMBER.fullmatch(level.pattern)):
            return f"{_PLACEHOLDER.sub(str(number), level.pattern)} "
        return ""

    def start(self, name: str, attributes: dict[str, str]) -> None:
        value = attribute(attributes, "val")
        if name in ("abstractNum", "num", "style"):
            self._id = attribute(attributes, f"{name}Id") or ""
        elif name in ("lvl", "lvlOverride"):
            self._level = list_number(attribute(attributes, "ilvl"), 0)
        elif name == "abstractNumId":
            self._rules[self._id] = value or ""
        elif name == "startOverride":
            self._restarts[self._id, self._level] = list_number(value, 1)
        elif self.path[-4:-1] == ["style", "pPr", "numPr"]:
            self._styles[self._id].note(name, attributes)
        elif self.path[-3:-1] in (["abstractNum", "lvl"], ["lvlOverride", "lvl"]):
            rule = self._rules.get(self._id, "") if "lvlOverride" in self.path else self._id
            level = self._levels[rule, self._level]
            if name == "start":
                level.start = list_number(value, 1)
            elif name == "numFmt":
                level.is_decimal = value == "decimal"
            elif name == "lvlText":
                level.pattern = (value or "")[:1000]
