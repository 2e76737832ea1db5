"""Reads RTF as it looks with all changes accepted."""

import re
from dataclasses import dataclass, replace

from verify_cli._documents._errors import damaged, too_complex
from verify_cli._documents._output import Output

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
    *("colortbl", "stylesheet", "info", "pict", "objdata", "fldinst", "xe", "tc", "sp"),
    *("header", "headerl", "headerr", "headerf", "footer", "footerl", "footerr", "footerf"),
    *("annotation", "nonshppict", "nonesttables", "shprslt", "listtable", "revtbl"),
}
_ASIDES = {"footnote", "shptxt"}
# Of the groups that \* marks as safe to ignore, these hold text.
_KNOWN_OPTIONAL = {"footnote", "shpinst"}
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
_DOCUMENT_CODECS = {"mac": "mac_roman", "pc": "cp437", "pca": "cp850"}
_FONT_CODECS = (
    {0: "cp1252", 77: "mac_roman", 128: "cp932", 129: "cp949", 134: "gbk", 136: "cp950"}
    | {161: "cp1253", 162: "cp1254", 163: "cp1258", 177: "cp1255", 178: "cp1256"}
    | {186: "cp1257", 204: "cp1251", 222: "cp874", 238: "cp1250"}
)


def is_rtf(data: bytes) -> bool:
    return _SIGNATURE.match(data) is not None


def read_rtf(data: bytes) -> str:
    return _RtfReader().read(data[data.index(b"{") :])


@dataclass(slots=True)
class _Group:
    """What a pair of braces inherits, and restores at its end."""

    font: int | None = None
    fallback_length: int = 1
    skipped: bool = False
    deleted: bool = False
    hidden: bool = False
    in_font_table: bool = False
    opens_aside: bool = False

    @property
    def shown(self) -> bool:
        return not (self.skipped or self.deleted or self.hidden or self.in_font_table)


class _RtfReader:
    def __init__(self) -> None:
        self._output = Output()
        self._group = _Group()
        self._outer: list[_Group] = []
        self._codec = "cp1252"
        self._default_font: int | None = None
        self._font_codecs: dict[int | None, str] = {}
        # Bytes wait here, since one character can span several tokens.
        self._undecoded = bytearray()
        self._fallback_left = 0
        self._next_is_optional = False

    def read(self, data: bytes) -> str:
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
                    return self._output.text()
            elif not self._group.skipped:
                word = (token["word"] or token["symbol"]).decode("latin-1")
                self._control(word, int(token["number"] or 1))
        raise too_complex(_KIND, f"more than {MAX_TOKENS:,} control words")

    def _add_bytes(self, data: bytes) -> None:
        # After \u comes the same character for readers that know no Unicode.
        dropped = min(self._fallback_left, len(data))
        self._fallback_left -= dropped
        if self._group.shown:
            self._undecoded += data[dropped:]

    def _flush(self) -> None:
        self._fallback_left = 0
        if self._undecoded:
            font = self._default_font if self._group.font is None else self._group.font
            codec = self._font_codecs.get(font, self._codec)
            self._output.write(self._undecoded.decode(codec, "replace"))
            self._undecoded.clear()

    def _brace(self, *, opens: bool) -> None:
        self._flush()
        if opens:
            if len(self._outer) >= MAX_DEPTH:
                raise too_complex(_KIND, f"groups nested more than {MAX_DEPTH} deep")
            self._outer.append(self._group)
            self._group = replace(self._group, opens_aside=False)
        else:
            if self._group.opens_aside:
                self._output.end_aside()
            self._group = self._outer.pop()

    def _control(self, word: str, number: int) -> None:
        self._flush()
        group = self._group
        optional, self._next_is_optional = self._next_is_optional, word == "*"
        if word in _SKIPPED or (optional and word not in _KNOWN_OPTIONAL):
            group.skipped = True
        elif word == "f":
            group.font = number
        elif word == "plain":
            group.font, group.deleted, group.hidden = None, False, False
        elif word == "deleted":
            group.deleted = number != 0
        elif word == "v":
            group.hidden = number != 0
        elif word == "uc":
            group.fallback_length = max(0, number)
        elif word == "fonttbl":
            group.in_font_table = True
        elif word == "fcharset" and number in _FONT_CODECS:
            self._font_codecs[group.font] = _FONT_CODECS[number]
        elif word == "deff":
            self._default_font = number
        elif word == "ansicpg":
            self._codec = _code_page(number) or self._codec
        elif word in _DOCUMENT_CODECS:
            self._codec = _DOCUMENT_CODECS[word]
        elif group.shown:
            self._content(word, number)

    def _content(self, word: str, number: int) -> None:
        if word == "u":
            self._output.write(chr(number % 0x10000))
            self._fallback_left = self._group.fallback_length
        elif word in _PARAGRAPH_ENDS:
            self._output.end_paragraph()
        elif word == "line":
            self._output.end_line()
        elif word in _CHARACTERS:
            self._output.write(_CHARACTERS[word])
        elif word in _ASIDES and not self._group.opens_aside:
            self._group.opens_aside = True
            self._output.begin_aside()


def _code_page(number: int) -> str | None:
    codec = {10000: "mac_roman", 65001: "utf-8"}.get(number, f"cp{number}")
    try:
        b"a".decode(codec)
    except LookupError:
        return None
    return codec
