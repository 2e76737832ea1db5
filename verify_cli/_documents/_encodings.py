"""Turns bytes into text: by the user's word, a byte-order mark, a declaration, or detection."""

import codecs
import re

from timemark._shared import InputError
from verify_cli._documents._code_pages import guess_code_page
from verify_cli._documents._errors import SAVE_AS

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Programs that declare the narrow set routinely write the wider one.
_SUPERSETS = {
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
}
_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape"}
_SAMPLE_BYTES = 1 << 16
_CONTROL = re.compile("[\x00-\x06\x08\x0e-\x19\x1c-\x1f]")
# What Chinese, Japanese and Korean prose is made of. Under half of random 16-bit units fall here.
_EAST_ASIAN = re.compile("[\t-~\u2010-\u2027\u3000-\u30ff\u4e00-\u9fff\uac00-\ud7a3\uff00-\uffef]")
_EAST_ASIAN_STOP = re.compile("[\u3001\u3002\uff0c]")


def decode(data: bytes, *, encoding: str | None = None, declared: str | None = None) -> str:
    """Decode `data`. `encoding` is the user's choice; `declared` is the document's own claim."""
    if encoding is not None:
        return _decode_as_told(data, encoding).removeprefix("\ufeff")
    codec = _marked_codec(data) or _wide_codec(data) or _narrow_codec(data, declared)
    text = data.decode(codec, "replace").removeprefix("\ufeff")
    if _is_binary(text[:_SAMPLE_BYTES]):
        raise InputError(f"the file is of an unknown kind, and is not text: {SAVE_AS}")
    return text


def is_wide(data: bytes) -> bool:
    """Whether `data` is UTF-16 or UTF-32."""
    return (_marked_codec(data) or _wide_codec(data)) not in (None, "utf-8")


def whole_characters(text: str) -> str:
    """RTF, JSON, PDF and UTF-7 spell a rare character as two halves; one may be missing."""
    if text.isascii():
        return text
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _codec_named(name: str) -> str | None:
    try:
        codec = codecs.lookup(name).name
        b"text".decode(codec, "replace")
    except (LookupError, ValueError):
        return None
    return None if codec in _NOT_CHARACTER_SETS else codec


def _decode_as_told(data: bytes, encoding: str) -> str:
    codec = _codec_named(encoding)
    if codec is None:
        raise InputError(
            f"{encoding!r} is not a known encoding: "
            "give --encoding a name such as utf-8, utf-16, cp1252 or shift_jis"
        )
    if codec in ("utf-16", "utf-32") and not _marked_codec(data):
        wide = _wide_codec(data) or ""
        codec = wide if wide.startswith(codec) else codec
    try:
        return data.decode(codec)
    except UnicodeDecodeError as error:
        raise InputError(
            f"the file is not {encoding} (byte {error.start:,} does not fit): "
            "name another encoding, or leave out --encoding"
        ) from None


def _marked_codec(data: bytes) -> str | None:
    return next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _wide_codec(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 that lack a byte-order mark."""
    sample = data[:_SAMPLE_BYTES]
    if b"\0" in sample:
        for codec in ("utf-32-le", "utf-32-be"):
            text = sample.decode(codec, "replace")
            if text.count("\ufffd") <= len(text) // 100 and not _is_binary(text):
                return codec
    readings = {codec: sample.decode(codec, "replace") for codec in ("utf-16-le", "utf-16-be")}
    for codec, text in readings.items():
        stops = len(_EAST_ASIAN_STOP.findall(text))
        if stops * 100 > len(text) and len(_EAST_ASIAN.findall(text)) > 0.95 * len(text):
            return codec
    # Every other script has spaces or line ends, which only the right byte order shows.
    blanks = {codec: text.count(" ") + text.count("\n") for codec, text in readings.items()}
    codec = max(blanks, key=blanks.__getitem__)
    return codec if blanks[codec] * 50 > len(readings[codec]) else None


def _narrow_codec(data: bytes, declared: str | None) -> str:
    claim = _codec_named(declared) if declared else None
    if data.isascii():
        if claim and claim.startswith(("iso2022", "utf-7")):
            return claim
        return "iso2022_jp" if b"\x1b$B" in data else "utf-8"
    # Legacy text is almost never valid UTF-8, whereas declarations outlive re-saving.
    if _is_mostly_utf8(data):
        return "utf-8"
    if claim and not claim.startswith(("utf", "ascii")):
        return _SUPERSETS.get(claim, claim)
    return (
        "latin-1" if _is_binary(data[:_SAMPLE_BYTES].decode("latin-1")) else guess_code_page(data)
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """Tolerate a character cut off at the end, and the odd stray byte."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    faults = text.count("\ufffd") - data.count("\ufffd".encode())
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return non_ascii > 0 and faults * 4 <= non_ascii


def _is_binary(sample: str) -> bool:
    return len(_CONTROL.findall(sample)) * 50 > len(sample)
