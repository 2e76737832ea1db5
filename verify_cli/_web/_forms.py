"""Read a submitted form within the limits, into memory and nowhere else."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from zoneinfo import available_timezones

from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser
from starlette.requests import Request

from timemark._mark import Period
from timemark._shared import InputError
from verify_cli._times import parse_time
from verify_cli._web._policy import Policy
from verify_cli._web._refusals import RefusedError, refusal_of

_MOST_FIELDS = 16
_ROOM_FOR_FIELDS = 2**14
_LONGEST_NAME = 255
_REGIONS = (
    *("Africa/", "America/", "Antarctica/", "Arctic/", "Asia/"),
    *("Atlantic/", "Australia/", "Europe/", "Indian/", "Pacific/"),
)
# As browsers spell them in a file's name.
_ESCAPES = {"%22": '"', "%0D": "\r", "%0A": "\n"}


@dataclass(frozen=True, repr=False)
class Upload:
    name: str
    content: bytes


@dataclass(frozen=True, repr=False)
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    upload: Upload | None = None

    def get(self, name: str) -> str:
        return self.fields.get(name, "")

    @property
    def has_options(self) -> bool:
        return any(map(self.get, ("from", "to", "provider", "ocr", "withhold_keys")))

    @property
    def zone(self) -> str | None:
        """A name that is newer than our tables costs only the second clock."""
        return self.get("zone") if self.get("zone") in zone_names() else None

    def period(self) -> Period:
        provider = self.get("provider").strip() or None
        try:
            return Period(start=self._time("From"), end=self._time("To"), provider=provider)
        except InputError as error:
            raise refusal_of(error) from None

    def _time(self, label: str) -> datetime | None:
        typed = self.get(label.lower()).strip()
        try:
            return parse_time(typed, end=label == "To") if typed else None
        except InputError as error:
            raise refusal_of(error, label) from None


@cache
def zone_names() -> list[str]:
    return sorted(name for name in available_timezones() if name.startswith(_REGIONS))


def too_large(policy: Policy) -> str:
    return (
        f"That is larger than this page's limit of {policy.max_mib} MiB. "
        "Save only the text, or split the file."
    )


class _InMemory(MultiPartParser):
    spool_max_size = 0
    """No size at which a file is moved to the disk."""
    is_whole = False

    def on_end(self) -> None:
        self.is_whole = True


async def read_form(request: Request, file_field: str, policy: Policy) -> Form:
    try:
        async with asyncio.timeout(policy.transfer_seconds):
            data = await _parse(request, policy)
    except TimeoutError:
        raise RefusedError(
            408,
            f"The upload took longer than {policy.transfer_seconds:g} seconds. "
            "Try again, or send only the text.",
        ) from None
    except (MultiPartException, ValueError):
        raise RefusedError(400, "The form arrived damaged. Reload the page and retry.") from None

    fields, uploads = {}, []
    for name, value in data.multi_items():
        if isinstance(value, str):
            # Browsers send every line break as two characters.
            fields[name] = value.replace("\r\n", "\n")
        elif value.filename or value.size:
            uploads.append((name, _upload(value)))
    if [name for name, _ in uploads] not in ([], [file_field]):
        raise RefusedError(422, f"Send one file at a time, in the field “{file_field}”.")
    return Form(fields, uploads[0][1] if uploads else None)


async def _parse(request: Request, policy: Policy) -> FormData:
    most = (policy.max_mib << 20) + _ROOM_FOR_FIELDS
    if int(request.headers.get("content-length", 0)) > most:
        raise RefusedError(413, too_large(policy))

    async def chunks() -> AsyncGenerator[bytes]:
        size = 0
        async for chunk in request.stream():
            if (size := size + len(chunk)) > most:
                raise RefusedError(413, too_large(policy))
            yield chunk

    headers, limits = request.headers, {"max_fields": _MOST_FIELDS, "max_part_size": most}
    match headers.get("content-type", "").partition(";")[0].strip().lower():
        case "application/x-www-form-urlencoded":
            return await FormParser(headers, chunks(), **limits).parse()
        case "multipart/form-data":
            parser = _InMemory(headers, chunks(), max_files=_MOST_FIELDS, **limits)
            data = await parser.parse()
            if not parser.is_whole:
                raise MultiPartException("It was cut short.")
            return data
    raise RefusedError(415, "Send a form, as multipart/form-data.")


def _upload(file: UploadFile) -> Upload:
    name = file.filename or "a file without a name"
    for escape, character in _ESCAPES.items():
        name = name.replace(escape, character)
    with file.file:
        return Upload(name[-_LONGEST_NAME:], file.file.read())
