"""Write a small file whole or not at all, for its owner alone."""

import os
import tempfile
from pathlib import Path

from timemark._shared import ServiceError


def write_private(file: Path, text: str) -> None:
    try:
        descriptor, draft = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}-")
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(text.encode())
                stream.flush()
                os.fsync(descriptor)
            Path(draft).replace(file)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise ServiceError(f"Cannot write {file}: {error.strerror}.") from None
