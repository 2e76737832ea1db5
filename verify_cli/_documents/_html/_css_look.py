"""Works out how an element's text looks, from its tag and the declarations that apply to it."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from xml.etree.ElementTree import Element

import tinycss2
from tinycss2.color4 import parse_color

from verify_cli._documents._html._css_rules import Block, Declarations
from verify_cli._documents._look import BLACK, MIN_SHIFT_POINTS, WHITE, Colour, Look, points
from verify_cli._documents._markup import BLOCKS

NEVER_SHOWN = {"script", "style", "title", "rp", "link", "meta"}

_HIDDEN = {"display": "none"}
_STRUCK = {"text-decoration": "line-through"}
_BROWSER_STYLES: dict[str, Declarations] = {
    **dict.fromkeys(("noscript", "noframes", "noembed", "datalist", "mphantom"), _HIDDEN),
    **dict.fromkeys(NEVER_SHOWN, _HIDDEN),
    **dict.fromkeys(("s", "strike", "del"), _STRUCK),
    **{tag: {"white-space": "pre"} for tag in ("pre", "textarea", "xmp")},
    "sup": {"vertical-align": "super"},
    "sub": {"vertical-align": "sub"},
    "small": {"font-size": "smaller"},
    "mark": {"background": "yellow", "color": "black"},
    "bdo": {"unicode-bidi": "bidi-override"},
}
_STYLING_ATTRIBUTES = {
    "color": "color",
    "text": "color",
    "fill": "color",
    "bgcolor": "background",
    "face": "font-family",
    "display": "display",
    "visibility": "visibility",
    "opacity": "opacity",
    "font-size": "font-size",
    "text-decoration": "text-decoration",
}
# Values with which a property may move, clip or disguise text in ways that are not worked out.
_DOUBTFUL = {
    name: re.compile(value)
    for name, value in {
        **dict.fromkeys(("clip", "clip-path", "mask", "mask-image"), r".*\("),
        **dict.fromkeys(
            ("transform", "filter", "scale", "translate", "rotate", "zoom"), r"(?!1$).*\d"
        ),
        **dict.fromkeys(("animation", "animation-name", "mix-blend-mode"), "(?!none|normal)"),
        "-webkit-line-clamp": r"\d",
        "text-underline-offset": "-",
        "contain": ".*(?:size|strict)",
        "mso-hide": "all",
        "order": "-?[1-9]",
        "flex-direction": ".*reverse",
        "unicode-bidi": ".*override",
        "-webkit-text-security": "disc|circle|square",
        "opacity": r".*\(",
        "font-size": r"calc|min\(",
    }.items()
}
_OFFSETS = ("top", "left", "right", "bottom", "inset")
_MARGINS = ("margin", *(f"margin-{side}" for side in _OFFSETS))
_OFF_THE_PAGE_POINTS = -500
_MAX_CONDITIONAL_BLOCKS = 20
_MAX_VARIABLES = 2000
_VARIABLE = re.compile(r"var\(\s*(--[\w-]+)\s*(?:,([^()]*))?\)")
_MOVED = "a style moves, clips, animates or transforms it"


@dataclass(frozen=True)
class Style:
    """What an element's children inherit."""

    look: Look = field(default_factory=lambda: Look(colour=BLACK))
    is_removed: bool = False
    """Unlike `visibility`, this cannot be undone further in."""
    keeps_spaces: bool = False
    variables: Declarations = field(default_factory=dict)


def cascade(
    element: Element | None, blocks: list[Block], extra: Block | None = None
) -> Declarations:
    declared = {} if element is None else _own_declarations(element)
    chosen = [block for block in blocks if not block.is_conditional or block is extra]
    for block in chosen:
        declared |= block.normal
    for block in chosen:
        declared |= block.important
    return declared


def styled(element: Element | None, blocks: list[Block], outer: Style) -> Style:
    """`element` is None for a pseudo-element."""
    tag = "" if element is None else element.tag
    style = _apply(tag, cascade(element, blocks), outer)
    conditional = [block for block in blocks if block.is_conditional]
    others = (_apply(tag, cascade(element, blocks, block), outer).look for block in conditional)
    if len(conditional) > _MAX_CONDITIONAL_BLOCKS or any(
        (look.effect, look.doubt) != (style.look.effect, style.look.doubt) for look in others
    ):
        doubt = "it depends on the screen or on printing"
        look = replace(style.look, hidden=outer.look.hidden, folded=outer.look.folded, doubt=doubt)
        return replace(style, look=look, is_removed=outer.is_removed)
    return style


def is_overlay(declared: Declarations) -> bool:
    """Whether an element is painted, and lifted out of the flow of the text."""
    is_painted = declared.get("background", "none") not in ("none", "transparent")
    return is_painted and _is_moved(declared, 12)


def _own_declarations(element: Element) -> Declarations:
    declared = dict(_BROWSER_STYLES.get(element.tag, ()))
    for name, value in element.attrib.items():
        if name in _STYLING_ATTRIBUTES:
            is_bare_colour = re.fullmatch("[0-9a-fA-F]{6}", value)
            declared[_STYLING_ATTRIBUTES[name]] = ("#" if is_bare_colour else "") + value.lower()
        elif name in ("hidden", "popover"):
            declared |= _HIDDEN
    if element.tag == "dialog" and "open" not in element.attrib:
        declared |= _HIDDEN
    return declared


def _apply(tag: str, declared: Declarations, outer: Style) -> Style:
    if not declared and tag != "rt":
        return outer
    variables = outer.variables
    own = {name: value for name, value in declared.items() if name.startswith("--")}
    if own and len(variables) < _MAX_VARIABLES:
        variables = variables | own
    declared = {name: _resolved(value, variables) for name, value in declared.items()}
    get, look = declared.get, outer.look
    size = _font_size(get("font-size", ""), look.points)
    is_removed = outer.is_removed or _is_removed(declared, size)
    visibility = get("visibility", "hidden" if look.hidden else "")
    background = _background(declared, look)
    is_doubtful = any(name in declared and p.match(declared[name]) for name, p in _DOUBTFUL.items())
    is_doubtful |= _is_cut_off(declared, size)
    shift = _shift(declared, size)
    look = replace(
        look,
        hidden=is_removed or visibility in ("hidden", "collapse"),
        folded=look.folded or (tag in BLOCKS and get("display") == "none"),
        struck=look.struck or "line-through" in get("text-decoration", ""),
        ruby=look.ruby or tag == "rt",
        shift=shift or look.shift,
        points=size,
        colour=_text_colour(declared, look.colour, background),
        background=background,
        font=get("font-family", look.font).partition(",")[0],
        doubt=_MOVED if is_doubtful or (_is_moved(declared, size) and not shift) else look.doubt,
    )
    spaces = get("white-space")
    keeps_spaces = spaces.startswith(("pre", "break-spaces")) if spaces else outer.keeps_spaces
    return Style(look, is_removed, keeps_spaces, variables)


def _resolved(value: str, variables: Declarations) -> str:
    for _ in range(4):
        if "var(" not in value:
            break
        value = _VARIABLE.sub(lambda use: variables.get(use[1], use[2] or "")[:200], value[:400])
    return value.strip()


def _font_size(written: str, outer: float) -> float:
    named = {"smaller": outer / 1.2, "larger": outer * 1.2, "initial": 12}
    if written.endswith(("small", "medium", "large")):
        return 12
    size = named.get(written, points(written, unit=0.75, em=outer))
    return outer if size is None or size < 0 else size


def _lengths(declared: Declarations, names: tuple[str, ...], em: float) -> list[float]:
    words = (word for name in names for word in declared.get(name, "").split()[:4])
    return [length for word in words if (length := points(word, unit=0.75, em=em)) is not None]


def _is_removed(declared: Declarations, em: float) -> bool:
    get = declared.get
    box = _lengths(declared, ("width", "height", "max-width", "max-height"), max(em, 12) * 40)
    is_positioned = get("position") in ("absolute", "fixed", "relative")
    pulls = (
        "text-indent",
        "margin-left",
        "margin-top",
        *(("left", "top") if is_positioned else ()),
    )
    opacity = points(get("opacity"), em=1)
    return (
        get("display") in ("none", "table-column", "table-column-group")
        or get("content-visibility") == "hidden"
        or (opacity is not None and opacity < 0.125)
        or (get("overflow", "visible") != "visible" and min(box, default=9) < 2)
        or min(_lengths(declared, pulls, em), default=0) < _OFF_THE_PAGE_POINTS
    )


def _is_cut_off(declared: Declarations, em: float) -> bool:
    """Whether a box has room for only so much text, and hides the rest."""
    heights = _lengths(declared, ("height", "max-height"), em)
    widths = _lengths(declared, ("width", "max-width"), em)
    is_relative = any(declared.get(side, "").endswith("%") for side in ("height", "max-height"))
    is_one_line = declared.get("white-space") in ("nowrap", "pre")
    return declared.get("overflow") in ("hidden", "clip") and (
        (bool(heights) and not is_relative) or (bool(widths) and is_one_line)
    )


def _is_moved(declared: Declarations, em: float) -> bool:
    position = declared.get("position")
    offsets = _lengths(declared, _OFFSETS, em) if position == "relative" else []
    return (
        position in ("absolute", "fixed")
        or any(abs(offset) > em / 2 for offset in offsets)
        or min(_lengths(declared, _MARGINS, em), default=0) < -em
        or min(_lengths(declared, ("letter-spacing",), em), default=0) < -em / 4
    )


def _shift(declared: Declarations, em: float) -> float:
    for name in ("vertical-align", "font-variant-position"):
        if declared.get(name) in ("super", "sub"):
            return 1 if declared[name] == "super" else -1
    if declared.get("vertical-align") in ("top", "text-top") and "font-size" in declared:
        return 1 if declared.get("display", "inline") == "inline" and em < 9 else 0
    lifts = _lengths(declared, ("vertical-align",), em)
    if declared.get("position") == "relative":
        lifts += _lengths(declared, ("bottom",), em)
        lifts += [-top for top in _lengths(declared, ("top",), em)]
    return sum(lifts) if MIN_SHIFT_POINTS <= abs(sum(lifts)) <= em else 0


def _background(declared: Declarations, look: Look) -> Colour | None:
    written, outer = declared.get("background", ""), look.background
    if "currentcolor" in written:
        return _text_colour(declared, look.colour, outer)
    if re.search(r"(?:url|gradient)\(", written + declared.get("background-image", "")):
        return None
    return _painted(written, outer) or outer


def _text_colour(
    declared: Declarations, outer: Colour | None, background: Colour | None
) -> Colour | None:
    written = declared.get("-webkit-text-fill-color") or declared.get("color", "")
    return _painted(written, background or WHITE) or outer


@lru_cache(maxsize=256)
def _painted(written: str, behind: Colour | None) -> Colour | None:
    """The first colour in `written`, laid over `behind`."""
    for token in tinycss2.parse_component_value_list(written[:200]):
        try:
            colour = parse_color(token)
            if colour is None or isinstance(colour, str):
                continue
            if colour.space in ("lab", "lch", "oklab", "oklch"):
                # Lightness is enough to tell white from black.
                shares = [(colour.coordinates[0] or 0) / (1 if "ok" in colour.space else 100)] * 3
            else:
                shares = [share or 0 for share in colour.to("srgb").coordinates]
            if behind is None and colour.alpha < 1:
                return None
            red, green, blue = (
                round(255 * min(max(share, 0), 1) * colour.alpha + under * (1 - colour.alpha))
                for share, under in zip(shares, behind or WHITE, strict=True)
            )
        except (NotImplementedError, ValueError, TypeError, IndexError, ArithmeticError):
            continue
        return red, green, blue
    return None
