"""Compile the native kernel. Run on its own, this puts each library beside its sources.

The C files of each folder make one module in it, `_native`.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = sorted({source.parent for source in (ROOT / "timemark").rglob("*.c")})
LIBRARY = "_native.abi3.so"
FLAGS = [
    *("-std=c11", "-O3", "-ffp-contract=off"),
    *("-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"),
]
# The compiler uses these instructions only where the source names them.
ARM_FLAGS = ["-march=armv8-a+crypto"]


class BuildError(Exception):
    pass


def compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or "cc")


def build(sources: Path, target: Path, *more_flags: str) -> Path:
    target.mkdir(parents=True, exist_ok=True)
    library = target / LIBRARY
    # An old one must not outlive a failure, nor be written over while a process runs it.
    library.unlink(missing_ok=True)
    command = [*compiler(), *FLAGS, *more_flags, "-shared", "-fPIC", "-fvisibility=hidden"]
    command += ["-isystem", sysconfig.get_path("include")]
    if sys.platform == "darwin":
        command += ["-undefined", "dynamic_lookup"]
    elif platform.machine() in ("aarch64", "arm64"):
        command += ARM_FLAGS
    command += [*map(str, sorted(sources.glob("*.c"))), "-lm", "-o", str(library)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise BuildError(f"Cannot run the C compiler {command[0]}: {error.strerror}.") from None
    if done.returncode:
        raise BuildError(f"The C compiler failed.\n{done.stderr}")
    return library


if __name__ == "__main__":
    try:
        for folder in FOLDERS:
            print(f"Built {build(folder, folder)}")
    except BuildError as error:
        sys.exit(str(error))
