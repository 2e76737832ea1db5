"""Reads RTF as it looks with all changes accepted."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from verify_cli._documents._document import Document
from verify_cli._documents._errors import damaged, too_complex
from verify_cli._documents._formulas import WORD_MARKS
from verify_cli._documents._lists import says_something
from verify_cli._documents._look import Effect
from verify_cli._documents._output import Output
from verify_cli._documents._pictures import FLOATING, add_picture
from verify_cli._documents._reading import Reading, not_read
from verify_cli._documents._rtf._formatting import Formatting, Tables

MAX_TOKENS = 6_000_000
MAX_DEPTH = 500

_KIND = "RTF document"
_SIGNATURE = re.compile(rb"(?:\xef\xbb\xbf)?\s{0,100}\{\\rtf")
_TOKEN = re.compile(
    rb"\\(?P<word>[a-zA-Z]{1,32})(?P<number>-?\d{1,10})? ?"
    rb"|\\'(?P<hex>[0-9a-fA-F]{2})"
    rb"|\\(?P<symbol>.)"
    rb"|(?P<brace>[{}])"
    rb"|(?P<text>[^\\{}]+)",
    re.DOTALL,
)
_SKIPPED = {
    *("stylesheet", "info", "objdata", "fldinst", "xe", "tc", "sp"),
    *("nonshppict", "nonesttables", "shprslt", "listtable", "revtbl"),
}
_MARGINS = {f"{edge}{side}" for edge in ("header", "footer") for side in ("", "l", "r", "f")}
_ASIDES = {
    "footnote": "note",
    "shptxt": "text box",
    "dptxbxtext": "text box",
    "annotation": "comment",
}
# Of the groups that \* marks as safe to ignore, these hold something that is shown.
_KNOWN_OPTIONAL = {*_ASIDES, "shpinst", "shppict", "do", "moMath", "moMathPara"}
_PARAGRAPH_ENDS = {"par", "sect", "page", "cell", "row", "nestcell", "\n", "\r"}
_CHARACTERS = {
    "tab": "\t",
    "emdash": "—",
    "endash": "–",
    "bullet": "•",
    "lquote": "‘",
    "rquote": "’",
    "ldblquote": "“",
    "rdblquote": "”",
    "emspace": "\u2003",
    "enspace": "\u2002",
    "qmspace": "\u2005",
    "zwj": "\u200d",
    "zwnj": "\u200c",
    "~": "\xa0",
    "-": "\xad",
    "_": "\u2011",
}
_LABELS = {"listtext", "pntext"}
_RULE_TWIPS = 40
_FORMULA_MARKS = {f"m{name}": marks for name, marks in WORD_MARKS.items()}
_DOCUMENT_CODECS = {"mac": "mac_roman", "pc": "cp437", "pca": "cp850"}
_FONT_CODECS = (
    {0: "cp1252", 77: "mac_roman", 128: "cp932", 129: "cp949", 134: "gbk", 136: "cp950"}
    | {161: "cp1253", 162: "cp1254", 163: "cp1258", 177: "cp1255", 178: "cp1256"}
    | {186: "cp1257", 204: "cp1251", 222: "cp874", 238: "cp1250"}
)


def is_rtf(data: bytes) -> bool:
    return _SIGNATURE.match(data) is not None


def read_rtf(data: bytes, reading: Reading) -> Document:
    return _RtfReader(reading).read(data[data.index(b"{") :])


@dataclass(slots=True)
class _Group:
    """What a pair of braces inherits, and restores at its end."""

    formatting: Formatting = field(default_factory=Formatting)
    fallback_length: int = 1
    skipped: bool = False
    holds: str = "text"
    """Or "fonttbl", "colortbl" or "pict"."""
    opened: str = ""
    """The control word that this group's end must wind up."""


class _RtfReader:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._output = Output()
        self._bodies: list[Output] = []
        self._group = _Group()
        self._outer: list[_Group] = []
        self._codec = "cp1252"
        self._tables = Tables()
        self._font_codecs: dict[int | None, str] = {}
        # Bytes wait here, since one character can span several tokens.
        self._undecoded = bytearray()
        self._fallback_left = 0
        self._next_is_optional = False
        self._is_drop_cap = False
        self._shape_edges: dict[str, int] = {}
        self._picture: dict[str, int] = {}
        self._picture_hex = bytearray()
        self._formula_start = 0

    def read(self, data: bytes) -> Document:
        position = 0
        for _ in range(MAX_TOKENS):
            token = _TOKEN.match(data, position)
            if token is None:
                raise damaged(_KIND, "it is cut short")
            position = token.end()
            kind = token.lastgroup
            if kind == "text":
                self._add_bytes(token[0].translate(None, b"\r\n"))
            elif kind == "hex":
                self._add_bytes(bytes([int(token["hex"], 16)]))
            elif token["symbol"] in (b"\\", b"{", b"}"):
                self._add_bytes(token["symbol"])
            elif token["word"] == b"bin":
                position += max(0, int(token["number"] or 0))
            elif kind == "brace":
                self._brace(opens=token[0] == b"{")
                if not self._outer:
                    return self._output.document()
            elif not self._group.skipped:
                word = (token["word"] or token["symbol"]).decode("latin-1")
                self._control(word, int(token["number"] or 1))
        raise too_complex(_KIND, f"more than {MAX_TOKENS:,} control words")

    def _add_bytes(self, data: bytes) -> None:
        # After \u comes the same character for readers that know no Unicode.
        dropped = min(self._fallback_left, len(data))
        self._fallback_left -= dropped
        if not self._group.skipped:
            self._undecoded += data[dropped:]

    def _flush(self) -> None:
        self._fallback_left = 0
        if not self._undecoded:
            return
        group = self._group
        if group.holds == "pict":
            self._picture_hex += self._undecoded
        elif group.holds == "text":
            font = self._tables.font_number(group.formatting)
            # The bytes of a symbol font are its own codes.
            codec = "latin-1" if self._tables.is_symbolic(font) else self._font_codecs.get(font)
            self._write(self._undecoded.decode(codec or self._codec, "replace"))
        else:
            self._tables.add_text(group.holds, self._undecoded.decode("latin-1"), group.formatting)
        self._undecoded.clear()

    def _write(self, text: str) -> None:
        self._output.write(text, self._tables.look(self._group.formatting))

    def _brace(self, *, opens: bool) -> None:
        self._flush()
        if opens:
            if len(self._outer) >= MAX_DEPTH:
                raise too_complex(_KIND, f"groups nested more than {MAX_DEPTH} deep")
            self._outer.append(self._group)
            self._group = replace(self._group, opened="")
        else:
            self._close(self._group.opened)
            self._group = self._outer.pop()

    def _control(self, word: str, number: int) -> None:
        self._flush()
        group = self._group
        optional, self._next_is_optional = self._next_is_optional, word == "*"
        if word == "objdata":
            not_read(self._output, "an embedded file", "open it, and save it by itself")
        if word in _SKIPPED or (optional and word not in _KNOWN_OPTIONAL):
            group.skipped = True
        elif group.holds == "pict":
            self._picture[word] = number
        elif formatting := self._tables.changed(group.formatting, word, number):
            group.formatting = formatting
        elif word == "uc":
            group.fallback_length = max(0, number)
        elif word in ("fonttbl", "colortbl"):
            group.holds = word
        elif word == "fcharset" and number in _FONT_CODECS:
            self._font_codecs[group.formatting.font] = _FONT_CODECS[number]
        elif word == "ansicpg":
            self._codec = _code_page(number) or self._codec
        elif word in _DOCUMENT_CODECS:
            self._codec = _DOCUMENT_CODECS[word]
        elif group.holds == "text":
            self._content(word, number)

    def _content(self, word: str, number: int) -> None:
        if word == "u":
            self._write(chr(number % 0x10000))
            self._fallback_left = self._group.fallback_length
        elif word in _CHARACTERS:
            self._write(_CHARACTERS[word])
        elif word in _PARAGRAPH_ENDS or word == "line":
            effect = self._tables.look(self._group.formatting).effect
            if effect not in (Effect.DELETED, Effect.HIDDEN) and not self._is_drop_cap:
                (self._output.end_line if word == "line" else self._output.end_paragraph)()
            self._is_drop_cap = False
        elif word == "dropcapli":
            self._is_drop_cap = True
        elif word == "chftn":
            self._output.note_mark()
        elif word in ("shptop", "shpbottom"):
            self._shape_edges[word] = abs(number)
        elif (word == "shpwr" and number == 3) or word == "do":
            # LibreOffice saves a rule between paragraphs as a floating shape.
            if not self._bodies and max(self._shape_edges.values(), default=999) > _RULE_TWIPS:
                self._output.warn_here("covered", FLOATING)
            self._shape_edges.clear()
        elif not self._group.opened:
            self._open(word)

    def _open(self, word: str) -> None:
        if word in _ASIDES:
            self._group.formatting = Formatting()
            self._output.begin_aside(_ASIDES[word])
        elif word in _MARGINS or word in _LABELS:
            self._bodies.append(self._output)
            self._output = Output()
        elif word == "pict":
            self._group.holds, self._picture, self._picture_hex = word, {}, bytearray()
        elif word == "moMath":
            self._formula_start = self._output.place()
        elif word in _FORMULA_MARKS:
            self._write(_FORMULA_MARKS[word][0])
        else:
            return
        self._group.opened = word

    def _close(self, word: str) -> None:
        if word in _ASIDES:
            self._output.end_aside()
        elif word in _MARGINS or word in _LABELS:
            inner, self._output = self._output.document(), self._bodies.pop()
            if word in _MARGINS:
                self._output.margin(inner)
            elif says_something(inner.text):
                self._output.write(inner.text)
        elif word == "pict" and not self._bodies:
            get = self._picture.get
            width, height = (
                get(f"pic{side}goal", 0) * get(f"picscale{axis}", 100) / 2000
                for side, axis in ("wx", "hy")
            )
            self._output.picture()
            add_picture(self._output, self._reading, width * height, self._picture_bytes)
        elif word == "moMath":
            self._output.formula(self._formula_start)
        elif word in _FORMULA_MARKS:
            self._write(_FORMULA_MARKS[word][1])

    def _picture_bytes(self) -> bytes:
        with suppress(ValueError):
            return bytes.fromhex(self._picture_hex.decode())
        return b""


def _code_page(number: int) -> str | None:
    codec = {10000: "mac_roman", 65001: "utf-8"}.get(number, f"cp{number}")
    try:
        b"a".decode(codec)
    except LookupError:
        return None
    return codec
