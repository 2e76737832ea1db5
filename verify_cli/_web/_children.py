"""Run one job in a process of its own, which ends with the job and takes the document with it."""

import asyncio
import json
import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from timemark._mark import Progress
from timemark._shared import EvidenceError, InputError, ServiceError
from verify_cli._web._work import Bounds

_PROGRAM = "from verify_cli._web._work import main; main()"
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "RAYON_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
}
_ERRORS = {"input": InputError, "evidence": EvidenceError, "service": ServiceError}


class ChildDiedError(Exception):
    """It ran out of memory, or crashed."""


class ChildFaultError(Exception):
    """A bug. The message says where, and quotes nothing."""


async def run_child(
    job: Callable[..., object], *arguments: object, bounds: Bounds, progress: Progress | None = None
) -> Any:
    """Raises the job's `TimeMarkError`, or `TimeoutError`. Cancelling it kills the process."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TIMEMARK_")}
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", _PROGRAM),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # A library's last words can quote the text.
        stderr=asyncio.subprocess.DEVNULL,
        env=environment | _ENVIRONMENT,
        # With the PDF reader and Tesseract that it starts.
        process_group=0,
        limit=(bounds.mib << 20) // 8,
    )
    assert child.stdin
    assert child.stdout
    try:
        async with asyncio.timeout(bounds.seconds):
            child.stdin.write(pickle.dumps((bounds, job, arguments)))
            child.stdin.close()
            return await _follow(child.stdout, progress)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        await child.communicate()


async def _follow(output: asyncio.StreamReader, progress: Progress | None) -> Any:
    """The child answers in JSON and not in pickles, since a file may have taken it over."""
    while True:
        try:
            event = json.loads(await output.readline())
        except (ValueError, RecursionError):
            raise ChildDiedError from None
        match event:
            case {"progress": [int(done), int(total)]}:
                if progress:
                    progress(done, total)
            case {"result": result}:
                return result
            case {"error": str(kind), "message": str(message)} if kind in _ERRORS:
                raise _ERRORS[kind](message)
            case {"fault": str(where)}:
                raise ChildFaultError(where)
            case _:
                raise ChildDiedError
