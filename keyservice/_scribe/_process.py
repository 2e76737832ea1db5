"""A scribe in a child process, so that its work takes no turn at the engine's interpreter lock.

Keys reach it through a pipe that only its parent has, and it ends when that closes.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from keyservice._scribe._scribe import Order, Result, Scribe
from timemark._mark import Deployment

_PROGRAM = "from keyservice._scribe._process import main; main()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_PATIENCE_SECONDS = 120


class ScribeProcess:
    """Its methods raise `OSError` or `EOFError` if the child is gone."""

    def __init__(self, deployment: Deployment) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("TIMEMARK_")}
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=environment | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                # A panic in the tokenizers library can quote the text.
                stderr=subprocess.DEVNULL,
            )
        # A copy, without the vocabulary that this one has loaded.
        self._pipe.send(replace(deployment))

    def fill(self, orders: Sequence[Order]) -> list[Result]:
        self._pipe.send(orders)
        if not self._pipe.poll(_PATIENCE_SECONDS):
            raise TimeoutError
        results: list[Result] = self._pipe.recv()
        return results

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.wait()


def main() -> None:
    # A signal to the whole group is for the parent, which still has its last receipts to write.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    pipe = Connection(int(sys.argv[1]))
    with suppress(EOFError, OSError):
        scribe = Scribe(pipe.recv())
        while True:
            pipe.send(scribe.fill(pipe.recv()))
