"""Why a submission got no report, in words for someone who has a form and no command line."""

import re
from collections.abc import Mapping

from timemark._shared import EvidenceError, InputError, TimeMarkError

_OCR = "“Read pictures of text”"
# In order, so a phrase comes before the flag that it holds.
_ON_THE_PAGE = {
    "name the encoding with --encoding, or ": "",
    " Make one with `timemark-verify FILE --bundle OUT`.": " Choose the .json file.",
    " (see --tsa-root)": "",
    "give --ocr": f"choose {_OCR}",
    "--ocr": _OCR,
    "--provider": "“Provider”",
    "--from": "“From”",
    "--to": "“To”",
}
_QUOTATION = "“[^”]*”"
_PHRASES = re.compile(
    "|".join([_QUOTATION, *(rf"{re.escape(phrase)}(?!(?<=\w)\w)" for phrase in _ON_THE_PAGE)])
)


class RefusedError(Exception):
    def __init__(
        self,
        status: int,
        message: str,
        *,
        title: str = "That did not work",
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.status = status
        self.message = message
        self.title = title
        self.headers = dict(headers or {})


def without_flags(message: str) -> str:
    """What is quoted from a document stays as it is."""
    return _PHRASES.sub(lambda found: _ON_THE_PAGE.get(found[0], found[0]), message)


def refusal_of(error: TimeMarkError, about: str = "") -> RefusedError:
    """`about` is the file or field that is at fault."""
    message = without_flags(str(error)).removesuffix(".") + "."
    message = f"{about}: {message}" if about else message[0].upper() + message[1:]
    if isinstance(error, EvidenceError):
        return RefusedError(422, message, title="The bundle does not hold")
    return RefusedError(422 if isinstance(error, InputError) else 503, message)
