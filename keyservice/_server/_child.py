"""A worker process. It borrows the server's key store and clock, so it never holds the PIN.

It sends (kind, *content) and reads pickles, over a pipe that only the server has.
"""

import resource
import sys
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NoReturn

from keyservice._shared import Settings, decode_error, describe_fault, encode_error
from timemark._shared import TimeMarkError

if TYPE_CHECKING:
    from keyservice._authority import Authority

# Room for the largest search beside two of the largest seal trees.
_MEMORY_BYTES = 6 * 2**30


class Server:
    """The server as a job sees it: a `KeyStore`, a `Clock`, and a place to report progress."""

    def __init__(self, pipe: Connection, settings: Settings, kind: str) -> None:
        self._pipe = pipe
        self._settings = settings
        self.kind = kind

    @cached_property
    def authority(self) -> "Authority":
        # Trying out a tokenizer needs no database, and starts sooner without its library.
        from keyservice._authority import open_authority

        return open_authority(self._settings, clock=self, store=self)

    def progress(self, done: int, total: int) -> None:
        self._pipe.send(("progress", done, total))

    def now(self) -> float:
        return float(self._borrow("now"))

    def steady(self) -> float:
        return float(self._borrow("steady"))

    def mac(self, root: str, message: bytes) -> bytes:
        return bytes(self._borrow("mac", root, message))

    def sign(self, name: str, digest: bytes) -> tuple[int, int]:
        r, s = self._borrow("sign", name, digest)
        return r, s

    def create_root(self, name: str) -> NoReturn:
        raise PermissionError("a worker makes no keys")

    create_signing_key = create_root

    def _borrow(self, name: str, *arguments: object) -> Any:
        self._pipe.send(("borrow", name, arguments))
        error, value = self._pipe.recv()
        if error:
            raise decode_error(error)
        return value


def lower_limit(kind: int, most: int) -> None:
    soft, hard = resource.getrlimit(kind)
    if soft == resource.RLIM_INFINITY or most < soft:
        # macOS refuses memory limits.
        with suppress(ValueError):
            resource.setrlimit(kind, (most, hard))


def main() -> None:
    lower_limit(resource.RLIMIT_CORE, 0)
    lower_limit(resource.RLIMIT_DATA, _MEMORY_BYTES)
    pipe = Connection(int(sys.argv[1]))
    # The pipe closes when the server ends, however it ends.
    with suppress(EOFError, OSError):
        server = Server(pipe, *pipe.recv())
        while True:
            pipe.send(_do(server, *pipe.recv()))


def _do(server: Server, job: Any, arguments: tuple[object, ...]) -> tuple[str, object]:
    try:
        return "result", job(server, *arguments)
    except TimeMarkError as error:
        return "error", encode_error(error)
    except MemoryError:
        sys.exit(1)
    except Exception as error:
        return "fault", describe_fault(error)
