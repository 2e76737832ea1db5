"""Answer with a task's progress and then its outcome, one JSON object a line."""

import asyncio
import time
from collections.abc import AsyncIterator

from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from keyservice._server._pool import Task
from keyservice._shared import dump, encode_error
from timemark._shared import TimeMarkError

_PROGRESS_SECONDS = 0.2
# Keeps proxies and the client from taking a wait for a dead connection.
_HEARTBEAT_SECONDS = 5
_CHUNK_BYTES = 2**18


class TaskResponse(StreamingResponse):
    media_type = "application/x-ndjson"

    def __init__(self, task: Task, status_code: int = 200) -> None:
        super().__init__(_events(task), status_code, {"X-Accel-Buffering": "no"})
        self._task = task

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            # If the client went away, nobody is waiting for the result.
            self._task.cancel()


async def _events(task: Task) -> AsyncIterator[bytes]:
    outcome = asyncio.wrap_future(task.outcome)
    # asyncio logs an error that nobody fetched, as happens when the client leaves.
    outcome.add_done_callback(lambda done: done.cancelled() or done.exception())
    reported, reported_at = task.progress, time.monotonic()
    while not outcome.done():
        await asyncio.wait([outcome], timeout=_PROGRESS_SECONDS)
        if task.progress != reported or time.monotonic() - reported_at >= _HEARTBEAT_SECONDS:
            reported, reported_at = task.progress, time.monotonic()
            yield dump({"progress": reported})
    try:
        line: bytes = outcome.result()
    except TimeMarkError as error:
        line = dump({"error": encode_error(error)})
    for start in range(0, len(line), _CHUNK_BYTES):
        yield line[start : start + _CHUNK_BYTES]
