"""Pictures: those that could be a page of text are named, and read if OCR was asked for."""

import base64
import re
import struct
from collections.abc import Callable

from verify_cli._documents._output import Output
from verify_cli._documents._reading import Reading, not_read

USE_OCR = "give --ocr to run text recognition (OCR) on it, or ask for the original document"
FLOATING = "A shape, picture or text box floats here, and may cover text or add to it."

# In square points: a fifth of a page, and a postage stamp.
_LARGE_AREA = 96_000
_ICON_AREA = 5_000
_PICTURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|BM....\x00{4}|RIFF....WEBP"
    rb"|....ftyp(?:hei|mif1|avif)",
    re.DOTALL,
)


def is_picture(data: bytes) -> bool:
    return _PICTURE.match(data) is not None


def add_picture(output: Output, reading: Reading, area: float, load: Callable[[], bytes]) -> None:
    """A picture of `area` square points stands here, in a document."""
    if area < (_ICON_AREA if reading.ocr else _LARGE_AREA):
        return
    if reading.ocr and is_picture(data := load()):
        reading.attach(output, "a picture", data)
    elif area >= _LARGE_AREA:
        cure = "save it as PNG or JPEG, and verify that with --ocr" if reading.ocr else USE_OCR
        not_read(output, "a large picture", f"it may show text: {cure}")


def from_base64(encoded: str) -> bytes:
    try:
        return base64.b64decode(encoded)
    except ValueError:
        return b""


def natural_size(data: bytes) -> tuple[float, float]:
    """A picture's width and height in points, at 96 pixels an inch. Zero if they are not known."""
    width = height = 0
    if data.startswith(b"\x89PNG") and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
    elif data.startswith(b"GIF8") and len(data) >= 10:
        width, height = struct.unpack_from("<HH", data, 6)
    elif data.startswith(b"\xff\xd8"):
        place = 2
        while place + 9 <= min(len(data), 1 << 20) and data[place] == 0xFF and not width:
            if data[place + 1] in (0xC0, 0xC1, 0xC2):
                height, width = struct.unpack_from(">HH", data, place + 5)
            place += 2 + int.from_bytes(data[place + 2 : place + 4])
    return width * 0.75, height * 0.75
