"""One file's reading: its options, and the limits that it shares with the files inside it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from timemark._shared import InputError
from verify_cli._documents._document import Document
from verify_cli._documents._errors import MissingProgramError
from verify_cli._documents._output import Output
from verify_cli._documents._warnings import one_line

MAX_SECONDS = 120
MAX_OCR_PAGES = 100
MAX_INNER_FILES = 2000
MAX_INNER_BYTES = 128 << 20
MAX_NESTING = 4


@dataclass
class Reading:
    extract: Callable[[bytes, str, "Reading"], Document]
    """Reads a file of any format, given its name."""
    encoding: str | None = None
    ocr: bool = False
    ocr_pages_left: int = MAX_OCR_PAGES
    seconds_elsewhere: float = 0
    """Processor time that child processes took, apart from OCR."""
    _began: float = field(default_factory=time.thread_time)
    _files: int = 0
    _bytes: int = 0
    _depth: int = 0

    @property
    def seconds_left(self) -> float:
        return MAX_SECONDS - self.seconds_elsewhere - (time.thread_time() - self._began)

    @property
    def is_spent(self) -> bool:
        too_much = self._files >= MAX_INNER_FILES or self._bytes > MAX_INNER_BYTES
        return too_much or self.seconds_left <= 0

    def read_inner(self, data: bytes, name: str) -> Document:
        self._bytes += len(data)
        if self.is_spent or self._depth >= MAX_NESTING:
            raise InputError("the limit on files inside a file is reached: save it and verify it")
        self._files += 1
        self._depth += 1
        try:
            return self.extract(data, name, self)
        finally:
            self._depth -= 1

    def attach(
        self, output: Output, label: str, data: bytes, name: str = "", *, in_place: bool = False
    ) -> None:
        """Add the text of a file inside this one, or a warning that says why not."""
        label = one_line(label)
        with unread_on_error(output, label):
            embed = output.embed if in_place else output.embed_aside
            embed(self.read_inner(data, name), label)


@contextmanager
def unread_on_error(output: Output, label: str) -> Iterator[None]:
    """A part that cannot be read costs only itself."""
    try:
        yield
    except MissingProgramError:
        raise
    except InputError as error:
        not_read(output, label, str(error))


def not_read(output: Output, label: str, reason: str) -> None:
    output.warn("unread", f"Not read: {label} ({one_line(reason, 200)}).", changes_reading=False)
