"""Copy an authority into a folder that only its owner can read."""

import os
import shutil
import tempfile
from pathlib import Path

from keyservice._authority._authority import Authority
from keyservice._authority._keys import KEY_STORE_FILES
from timemark._shared import InputError, ServiceError


def back_up(authority: Authority, home: Path, folder: Path) -> Path:
    """The folder appears whole or not at all. Returns the database's copy in it."""
    try:
        if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
            raise InputError(f"{folder} exists already, and was left as it is. Name a new folder.")
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".backup-") as name:
            (draft := Path(name) / "draft").mkdir(mode=0o700)
            # The database first, so that every root that it names is among the keys.
            copy = authority.database.copy_to(draft)
            for source in filter(Path.exists, (home / part for part in KEY_STORE_FILES)):
                (shutil.copytree if source.is_dir() else shutil.copy2)(source, draft / source.name)
            for file in filter(Path.is_file, draft.rglob("*")):
                with file.open("r+b") as stream:
                    os.fsync(stream.fileno())
            draft.replace(folder)
    except OSError as error:
        raise ServiceError(f"Cannot write the backup {folder}: {error.strerror}.") from None
    return folder / copy.name
