"""Two ways to answer a form: with a page, or to the page's script with progress and then that."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict

from starlette.datastructures import Headers
from starlette.types import Send

from verify_cli._web._desk import Status
from verify_cli._web._refusals import RefusedError

EVENTS = "application/x-ndjson"

# Keeps a proxy from taking a wait for a dead connection.
_HEARTBEAT_SECONDS = 5
_CHUNK_BYTES = 2**18


class PageReply:
    _media_type = "text/html; charset=utf-8"

    def __init__(self, send: Send) -> None:
        self._send = send
        self.has_begun = False

    async def report(self, status: Status) -> None:
        """A plain form can be told nothing before the end."""

    async def finish(self, page: str) -> None:
        await self._write(page, is_last=True)

    async def refuse(self, refusal: RefusedError, form_page: Callable[[], str]) -> None:
        await self._write(form_page(), refusal, is_last=True)

    async def _write(
        self, content: str, refusal: RefusedError | None = None, *, is_last: bool = False
    ) -> None:
        if not self.has_begun:
            self.has_begun = True
            # The second asks nginx not to hold the answer back, or put it in a file.
            headers = {"Content-Type": self._media_type, "X-Accel-Buffering": "no"}
            await self._send(
                {
                    "type": "http.response.start",
                    "status": refusal.status if refusal else 200,
                    "headers": Headers(headers | (refusal.headers if refusal else {})).raw,
                }
            )
        # In pieces, so that a slow reader holds its place until it has the last.
        data = content.encode()
        for start in range(0, len(data), _CHUNK_BYTES):
            has_more = not is_last or start + _CHUNK_BYTES < len(data)
            piece = data[start : start + _CHUNK_BYTES]
            await self._send({"type": "http.response.body", "body": piece, "more_body": has_more})


class EventReply(PageReply):
    """Lines of JSON: any number with a `stage`, and then one with the `page` or an `error`."""

    _media_type = EVENTS
    _reported = ""
    _reported_at = 0.0

    async def report(self, status: Status) -> None:
        line = _line(**asdict(status))
        if line != self._reported or time.monotonic() > self._reported_at + _HEARTBEAT_SECONDS:
            self._reported, self._reported_at = line, time.monotonic()
            await self._write(line)

    async def finish(self, page: str) -> None:
        await self._write(_line(page=page), is_last=True)

    async def refuse(self, refusal: RefusedError, form_page: Callable[[], str]) -> None:
        await self._write(_line(error=refusal.message, title=refusal.title), refusal, is_last=True)


def _line(**event: object) -> str:
    return f"{json.dumps(event)}\n"
