"""Works out how Word shows a run, from its own properties and from the styles above it."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache

from verify_cli._documents._look import (
    BLACK,
    CROWDED,
    MIN_POINTS,
    MIN_SHIFT_POINTS,
    MIN_SPACING_POINTS,
    WHITE,
    Colour,
    Look,
    hex_colour,
    points,
)
from verify_cli._documents._office._xml import XmlReader, attribute

Properties = dict[str, str]

UNKNOWN_FILL = "unknown"
_MAX_ANCESTORS = 50
_OFF = ("0", "false", "off")
_SWITCHES = {"vanish", "strike", "dstrike", "rtl", "cs"}
_VALUES = {"vertAlign", "position", "sz", "szCs", "w", "highlight", "spacing"}
_WHITE_THEMES = ("background1", "light1", "bg1", "lt1")
_HIGHLIGHTS = {
    "black": "000000",
    "white": "FFFFFF",
    "yellow": "FFFF00",
    "green": "00FF00",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "blue": "0000FF",
    "red": "FF0000",
    "darkBlue": "000080",
    "darkCyan": "008080",
    "darkGreen": "008000",
    "darkRed": "800000",
    "darkMagenta": "800080",
    "darkYellow": "808000",
    "darkGray": "808080",
    "lightGray": "C0C0C0",
}


def run_properties(path: list[str], attributes: dict[str, str]) -> Properties:
    """What the element at the end of `path`, inside an rPr, says about the look."""
    name, value = path[-1], attribute(attributes, "val")
    if "textFill" in path[-5:]:
        is_clear = name in ("noFill", "alpha") or value in ("FFFFFF", *_WHITE_THEMES)
        return {"doubt": "its letters have a clear or white fill"} if is_clear else {}
    if name in _SWITCHES:
        return {name: "" if value in _OFF else "on"}
    if name in _VALUES:
        return {name: value or ""}
    if name == "color":
        is_white = attribute(attributes, "themeColor") in _WHITE_THEMES
        return {
            name: "FFFFFF" if is_white and not attribute(attributes, "themeShade") else value or ""
        }
    if name == "rFonts":
        font = attribute(attributes, "ascii") or attribute(attributes, "asciiTheme")
        return {"font": font} if font else {}
    return _shading(attributes) if name == "shd" else {}


def paragraph_properties(name: str, attributes: dict[str, str]) -> Properties:
    if name == "spacing" and attribute(attributes, "lineRule") == "exact":
        is_squashed = (points(attribute(attributes, "line"), unit=1 / 20) or 12) < 3
        return {"doubt": "its lines have no height"} if is_squashed else {}
    if name == "ind":
        indents = (points(value, unit=1 / 20) or 0 for value in attributes.values())
        is_outside = any(not -150 < indent < 800 for indent in indents)
        return {"doubt": "it is indented off the page"} if is_outside else {}
    if name == "framePr" and attribute(attributes, "dropCap") in ("drop", "margin"):
        return {"dropCap": "on"}
    return _shading(attributes) if name == "shd" else {}


def table_properties(name: str, attributes: dict[str, str]) -> Properties:
    """What an element says about the look of a table, a row or a cell."""
    value = attribute(attributes, "val")
    if name in ("del", "cellDel"):
        return {"deleted": "on"}
    if name == "vMerge" and value != "restart":
        return {"vanish": "on"}
    is_fixed = name == "trHeight" and attribute(attributes, "hRule") == "exact"
    is_flat = is_fixed and 0 < (points(value, unit=1 / 20) or 0) < MIN_POINTS
    if is_flat or (name == "hidden" and value not in _OFF):
        return {"doubt": "its row is hidden or has no height"}
    return _shading(attributes) if name == "shd" else {}


def _shading(attributes: dict[str, str]) -> Properties:
    is_solid = attribute(attributes, "val") == "solid"
    fill = attribute(attributes, "color" if is_solid else "fill")
    return {"fill": fill or ""} if hex_colour(fill) else {"fill": "000000"} if is_solid else {}


@dataclass
class _Style:
    parent: str = ""
    properties: Properties = field(default_factory=dict)


class Styles(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.defaults: Properties = {}
        self._styles: defaultdict[str, _Style] = defaultdict(_Style)
        self._default_styles: dict[str, str] = {}
        self._id = ""

    def of(self, kind: str, style_id: str | None) -> Properties:
        """The properties of a style, or of the default style of its kind."""
        name = style_id if style_id in self._styles else self._default_styles.get(kind)
        properties: Properties = {}
        for _ in range(_MAX_ANCESTORS):
            if name is None or name not in self._styles:
                break
            properties = self._styles[name].properties | properties
            name = self._styles[name].parent or None
        return properties

    def start(self, name: str, attributes: dict[str, str]) -> None:
        path = self.path
        if name in ("body", "rPrChange", "pPrChange"):
            self.skip()
        elif name == "style":
            self._id = attribute(attributes, "styleId") or ""
            self._styles[self._id] = _Style()
            if attribute(attributes, "default") not in (None, *_OFF):
                self._default_styles[attribute(attributes, "type") or ""] = self._id
        elif "rPrDefault" in path:
            self.defaults |= run_properties(path, attributes)
        elif "style" in path:
            self._add_to_style(self._styles[self._id], attributes)

    def _add_to_style(self, style: _Style, attributes: dict[str, str]) -> None:
        path = self.path
        if path[-1] == "basedOn":
            style.parent = attribute(attributes, "val") or ""
        is_of_runs = "rPr" in path
        found = (
            run_properties(path, attributes)
            if is_of_runs
            else paragraph_properties(path[-1], attributes)
        )
        if "tblStylePr" not in path:
            style.properties |= found
        # Which cells a table style's conditions reach is not worked out.
        elif "fill" in found:
            style.properties["fill"] = UNKNOWN_FILL
        elif "color" not in found and look_of(found).effect != Look().effect:
            style.properties["doubt"] = "its table's style hides or strikes some cells"


def look_of(properties: Properties) -> Look:
    return _look(frozenset(properties.items()))


@lru_cache(maxsize=1024)
def _look(items: frozenset[tuple[str, str]]) -> Look:
    get = dict(items).get
    size = get("szCs" if get("rtl") or get("cs") else "sz")
    lift = points(get("position"), unit=0.5) or 0
    highlight = hex_colour(_HIGHLIGHTS.get(get("highlight", "")))
    fill: Colour | None = hex_colour(get("fill")) if get("fill") else WHITE
    is_crowded = (points(get("spacing"), unit=1 / 20) or 0) < MIN_SPACING_POINTS
    return Look(
        deleted=bool(get("deleted")),
        hidden=bool(get("vanish")),
        struck=bool(get("strike") or get("dstrike")),
        ruby=bool(get("ruby")),
        shift={"superscript": 1, "subscript": -1}.get(get("vertAlign", ""))
        or (lift if abs(lift) >= MIN_SHIFT_POINTS else 0),
        points=points(size or "24", unit=0.5) or 0,
        width=(points(get("w"), unit=0.01, em=1) or 1),
        # The automatic colour gives way to a dark fill, but not to a dark highlight.
        colour=hex_colour(get("color")) or (BLACK if highlight else None),
        background=highlight or fill,
        font=get("font", ""),
        doubt=CROWDED if is_crowded else get("doubt", ""),
    )
