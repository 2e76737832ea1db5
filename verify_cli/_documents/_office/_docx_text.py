"""Reads the text of Word's XML as it looks with all changes accepted."""

import re
from dataclasses import dataclass, field

from verify_cli._documents._document import Document
from verify_cli._documents._formulas import WORD_MARKS
from verify_cli._documents._look import Effect, Look, hex_colour, points
from verify_cli._documents._office._docx_numbering import ListPlace, Numbering
from verify_cli._documents._office._docx_package import Package
from verify_cli._documents._office._docx_styles import (
    UNKNOWN_FILL,
    Properties,
    Styles,
    look_of,
    paragraph_properties,
    run_properties,
    table_properties,
)
from verify_cli._documents._office._xml import XmlReader, attribute
from verify_cli._documents._output import Output
from verify_cli._documents._pictures import FLOATING, add_picture
from verify_cli._documents._reading import Reading, not_read

# A Fallback repeats its Choice for old readers. The others hold no text, or what was.
_SKIPPED = {
    *("Fallback", "tabs", "rPrChange", "pPrChange", "tcPrChange", "tblPrChange", "styles"),
    *("numbering", "glossaryDocument", "sdtPr", "ctrlPr"),
}
_KNOWN_CHOICE = re.compile(r"(?:\s*(?:wp[sgci]|w1\d\w*|wp14|a14|v|cx\d?|aink|am3d))*+")
_ASIDES = {
    "txbxContent": "text box",
    "footnote": "footnote",
    "endnote": "endnote",
    "comment": "comment",
    "dataModel": "diagram",
}
# Elements that give a look to all that is in them.
_SCOPES: dict[str, Properties] = {
    **{name: {"deleted": "on"} for name in ("del", "moveFrom", "delText")},
    **{name: {} for name in ("tbl", "tr", "tc", "txbxContent", "p", "r")},
    "rt": {"ruby": "on"},
    "phant": {"doubt": "it is a formula's phantom"},
    "bdo": {"doubt": "its direction is overridden"},
}
_CHARACTERS = {"tab": "\t", "ptab": "\t", "noBreakHyphen": "\u2011", "softHyphen": "\xad"}
_VML_SHAPES = {"shape", "rect", "roundrect", "oval", "line", "polyline", "group", "image"}
_EMU = 1 / 12_700


@dataclass
class _Scope:
    name: str
    inherited: Properties
    own: Properties = field(default_factory=dict)
    style: Properties = field(default_factory=dict)
    joins_next: bool = False

    @property
    def properties(self) -> Properties:
        return self.inherited | self.style | self.own


class WordReader(XmlReader):
    def __init__(self, reading: Reading) -> None:
        super().__init__()
        self.output = Output()
        self.numbering = Numbering()
        self.styles = Styles()
        self.package: Package | None = None
        self._reading = reading
        self._bodies: list[Output] = []
        self._scopes = [_Scope("", {})]
        self._list_place = ListPlace()
        # For each open field, whether its instruction is still going on.
        self._fields: list[bool] = []
        self._choices: list[str] = []
        self._chosen = 0
        self._area = 0.0
        self._shape_fill = ""
        self._formula_start = 0
        self._closers: list[str] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        parent = self.path[-2] if len(self.path) > 1 else ""
        if name in _SKIPPED:
            self.skip()
        elif "rPr" in self.path[-6:-1] or parent in ("pPr", "numPr", "tcPr", "tblPr", "trPr"):
            self._add_property(name, parent, attributes)
        elif name in _SCOPES:
            self._open_scope(name)
        elif "oMath" in self.path:
            self._start_in_formula(name, parent, attributes)
        elif not self._start_in_text(name, attributes):
            self._start_in_drawing(name, parent, attributes)
        if name in _ASIDES:
            self.output.begin_aside(_ASIDES[name])
        elif name in ("hdr", "ftr"):
            self._bodies.append(self.output)
            self.output = Output()

    def end(self, name: str) -> None:
        scope = self._scopes[-1]
        if name == scope.name and self.path[-2:-1] not in (["rPr"], ["trPr"]):
            self._scopes.pop()
            is_initial = scope.properties.get("dropCap")
            if name == "tc" or (name == "p" and not scope.joins_next and not is_initial):
                self.output.label("")
                self.output.end_paragraph()
        elif name == "pPr" and scope.name == "p" and not scope.joins_next:
            self.output.label(self.numbering.label(self._list_place))
        elif name == "ddList" and self._chosen < len(self._choices):
            self.output.write(self._choices[self._chosen], self._look())
        elif name == "oMath":
            self.output.formula(self._formula_start)
        elif name == "d" and self._closers:
            self.output.write(self._closers.pop())
        elif name in WORD_MARKS:
            self.output.write(WORD_MARKS[name][1])
        if name in _ASIDES:
            self.output.end_aside()
        elif name in ("hdr", "ftr"):
            margin, self.output = self.output.document(), self._bodies.pop()
            self.output.margin(margin)

    def characters(self, text: str) -> None:
        if self.path[-1] in ("t", "delText"):
            self.output.write(text, self._look())

    def _look(self, **more: str) -> Look:
        if self._fields and self._fields[-1]:
            more["vanish"] = "on"
        return look_of(self.styles.defaults | self._scopes[-1].properties | more)

    def _open_scope(self, name: str) -> None:
        inherited = self._scopes[-1].properties
        if name == "txbxContent":
            inherited = {"fill": self._shape_fill or UNKNOWN_FILL}
        scope = _Scope(name, inherited | _SCOPES[name])
        if name == "p":
            scope.style = self.styles.of("paragraph", None)
            self._list_place = ListPlace()
        self._scopes.append(scope)

    def _add_property(self, name: str, parent: str, attributes: dict[str, str]) -> None:
        scope = self._scopes[-1]
        if name in ("pStyle", "numId", "ilvl"):
            self._list_place.note(name, attributes)
        if self.path[-3:-1] == ["pPr", "rPr"]:
            # These are the properties of the paragraph's end.
            scope.joins_next |= name in ("del", "moveFrom")
        elif "pPr" in self.path[-6:-2]:
            return
        elif name in ("pStyle", "rStyle", "tblStyle"):
            kind = "paragraph" if name == "pStyle" else ""
            scope.style = self.styles.of(kind, attribute(attributes, "val"))
        elif parent == "pPr":
            scope.own |= paragraph_properties(name, attributes)
            if name == "framePr" and attribute(attributes, "wrap") in ("none", "through"):
                self._warn_of_floating()
        elif parent in ("tcPr", "tblPr", "trPr"):
            scope.own |= table_properties(name, attributes)
        elif scope.name == "r":
            scope.own |= run_properties(self.path, attributes)

    def _start_in_text(self, name: str, attributes: dict[str, str]) -> bool:
        if name in ("br", "cr"):
            if self._look().effect not in (Effect.DELETED, Effect.HIDDEN):
                self.output.end_line()
        elif name in _CHARACTERS:
            self.output.write(_CHARACTERS[name], self._look())
        elif name in ("sym", "symEx"):
            code = attribute(attributes, "char") or ""
            sign = chr(int(code, 16)) if re.fullmatch("[0-9a-fA-F]{1,5}", code) else "\ufffd"
            self.output.write(sign, self._look(font=attribute(attributes, "font") or ""))
        elif name in ("footnoteReference", "endnoteReference"):
            self.output.note_mark()
        elif name == "fldChar":
            kind = attribute(attributes, "fldCharType")
            if kind != "begin":
                del self._fields[-1:]
            if kind != "end":
                self._fields.append(kind == "begin")
        elif name == "ddList":
            self._choices, self._chosen = [], 0
            self._fields[-1:] = [False]
        elif name == "listEntry":
            self._choices.append(attribute(attributes, "val") or "")
        elif name == "result":
            self._chosen = abs(int(points(attribute(attributes, "val")) or 0))
        elif name == "background" and hex_colour(fill := attribute(attributes, "color")):
            self._scopes[0].own["fill"] = fill or ""
        elif name == "Choice" and not _KNOWN_CHOICE.fullmatch(attributes.get("Requires", "")):
            self.output.warn_here("uncertain", "Programs differ in what they show here.")
        elif name in ("altChunk", "OLEObject", "objectEmbed", "subDoc"):
            self._embed(name, attribute(attributes, "id"))
        else:
            return False
        return True

    def _start_in_formula(self, name: str, parent: str, attributes: dict[str, str]) -> None:
        value = attribute(attributes, "val") or ""
        if name == "oMath":
            self._formula_start = self.output.place()
        elif name in WORD_MARKS:
            self.output.write(WORD_MARKS[name][0])
        elif name == "d":
            self._closers.append("")
        elif name == "endChr" and self._closers:
            self._closers[-1] = value
        elif name in ("chr", "begChr"):
            self.output.write(value)
        elif name == "e" and parent in ("mr", "eqArr"):
            self.output.space()
        else:
            self._start_in_text(name, attributes)

    def _start_in_drawing(self, name: str, parent: str, attributes: dict[str, str]) -> None:
        if name == "extent":
            width, height = (points(attributes.get(side), unit=_EMU) or 0 for side in ("cx", "cy"))
            self._area, self._shape_fill = width * height, ""
        elif name == "inline":
            self.output.picture()
        elif name == "wrapNone":
            self._warn_of_floating()
        elif self.path[-3:-1] == ["spPr", "solidFill"] or parent == "fillRef":
            colour = attributes.get("val", "")
            # Any theme colour but white will do as grey.
            themed = "FFFFFF" if colour in ("bg1", "lt1", "white") else "808080"
            self._shape_fill = self._shape_fill or (colour if hex_colour(colour) else themed)
        elif name in _VML_SHAPES and parent in ("pict", "object"):
            style = dict(re.findall(r"([\w-]++):([^;]*)", attributes.get("style", "")[:2000]))
            self._area = (points(style.get("width")) or 0) * (points(style.get("height")) or 0)
            self._shape_fill = attributes.get("fillcolor", "")[:7]
            if style.get("position", "").strip() == "absolute":
                self._warn_of_floating()
            else:
                self.output.picture()
        elif name == "textpath" and attributes.get("string"):
            self.output.embed_aside(Document(text=attributes["string"]), "text box")
        elif name in ("blip", "imagedata") and not self._bodies:
            key = attribute(attributes, "embed") or attribute(attributes, "id")
            add_picture(self.output, self._reading, self._area, lambda: self._file(key)[1])

    def _warn_of_floating(self) -> None:
        # What a header holds, such as a watermark, lies behind the body.
        if not self._bodies:
            self.output.warn_here("covered", FLOATING)

    def _file(self, key: str | None) -> tuple[str, bytes]:
        return self.package.file(key) if self.package else ("", b"")

    def _embed(self, element: str, key: str | None) -> None:
        name, data = self._file(key)
        if not data:
            not_read(self.output, "an embedded or linked file", "it is not in the document")
        elif element == "altChunk":
            # Web pages that "export to Word" often just wrap their HTML for Word to convert.
            name = name if name.endswith(".txt") else "imported.html"
            self._reading.attach(self.output, "imported text", data, name, in_place=True)
        else:
            self._reading.attach(self.output, f"embedded file {name}", data, name)
