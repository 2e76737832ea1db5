"""Works out how OpenDocument shows text, from the styles of the elements around it."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

from verify_cli._documents._look import (
    CROWDED,
    MIN_POINTS,
    MIN_SPACING_POINTS,
    Look,
    hex_colour,
    points,
)
from verify_cli._documents._office._xml import attribute

Properties = dict[str, str]

CONDITIONAL = "a condition decides whether it is shown"
_MAX_ANCESTORS = 50
_KEPT = {
    "text-properties": {
        *("display", "text-line-through-style", "text-line-through-type", "text-position", "color"),
        *("font-size", "font-name", "font-family", "text-scale", "background-color", "opacity"),
        *("use-window-font-color", "letter-spacing", "font-size-asian", "font-size-complex"),
    },
    "graphic-properties": {"wrap", "background-color", "fill", "fill-color"},
    **{
        f"{holder}-properties": {"background-color", "fill", "fill-color"}
        for holder in ("paragraph", "table", "table-row", "table-cell", "section", "page-layout")
    },
}


@dataclass
class _Style:
    parent: str | None = None
    properties: Properties = field(default_factory=dict)


class Styles:
    def __init__(self) -> None:
        self._styles: dict[tuple[str, str], _Style] = {}
        self._fonts: dict[str, str] = {}
        self._defining = _Style()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """Take note of an element that may define a style."""
        own_name = attribute(attributes, "name") or ""
        if name in ("style", "default-style", "page-layout", "default-page-layout"):
            family = attribute(attributes, "family") or "page"
            self._defining = _Style(attribute(attributes, "parent-style-name"))
            key = (family, own_name if name == "style" else "")
            if name.endswith("style") or key not in self._styles or name == "page-layout":
                self._styles[key] = self._defining
        elif name == "font-face":
            self._fonts[own_name] = attribute(attributes, "font-family") or own_name
        elif name.startswith("list-level-style"):
            self._defining = _Style()
        elif name in _KEPT:
            local = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            if "font-name" in local:
                local["font-family"] = self._fonts.get(local["font-name"], local["font-name"])
            if "color" in local:
                local = {"use-window-font-color": "false", "opacity": "100%"} | local
            self._defining.properties |= {key: local[key] for key in _KEPT[name] & local.keys()}

    def of(self, family: str, name: str | None) -> Properties:
        properties: Properties = {}
        for _ in range(_MAX_ANCESTORS):
            if not name or (style := self._styles.get((family, name))) is None:
                break
            properties, name = style.properties | properties, style.parent
        if family in ("paragraph", "page") and (default := self._styles.get((family, ""))):
            return default.properties | properties
        return properties


def restyled(outer: Look, properties: Properties) -> Look:
    return _restyled(outer, frozenset(properties.items())) if properties else outer


@lru_cache(maxsize=1024)
def _restyled(outer: Look, items: frozenset[tuple[str, str]]) -> Look:
    get = dict(items).get
    lines = [get(f"text-line-through-{key}") for key in ("style", "type")]
    lift, _, scale = get("text-position", "").partition(" ")
    shift = {"super": 33.0, "sub": -33.0}.get(lift, points(lift, em=100))
    size = points(get("font-size"), em=outer.points)
    fill = hex_colour(get("fill-color")) if get("fill") == "solid" else None
    background = fill or hex_colour(get("background-color")) or outer.background
    is_automatic = get("use-window-font-color") == "true"
    is_clear = not is_automatic and (points(get("opacity", "1"), em=1) or 0) < 0.125
    other_sizes = (points(get(f"font-size-{script}")) or 12 for script in ("asian", "complex"))
    doubts = {
        CROWDED: (points(get("letter-spacing")) or 0) < MIN_SPACING_POINTS,
        "the letters of some scripts are too small to read": min(other_sizes) < MIN_POINTS,
        CONDITIONAL: get("display") == "condition",
    }
    return replace(
        outer,
        hidden=outer.hidden or get("display") == "none" or is_clear,
        struck=outer.struck if lines == [None, None] else "none" not in lines,
        shift=outer.shift if shift is None else shift if abs(shift) >= 15 else 0,
        points=outer.points if size is None else size,
        width=(points(get("text-scale"), em=1) or outer.width) * (points(scale, em=1) or 1),
        colour=None if is_automatic else hex_colour(get("color")) or outer.colour,
        background=None if get("fill") in ("bitmap", "gradient") else background,
        font=get("font-family", outer.font),
        doubt=next((doubt for doubt, applies in doubts.items() if applies), outer.doubt),
    )
