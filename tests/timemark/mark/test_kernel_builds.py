"""The kernel under the sanitizers, on other processors, and without a compiler."""

import hashlib
import hmac
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scripts import build_kernel
from timemark._mark import kernel
from timemark._shared import block_cipher

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("kernel-builds")]

HERE = Path(__file__).parent
SOURCES = Path(kernel.__file__).parent

_WITH_ANOTHER_LIBRARY = """
import importlib.util, sys, pytest
name = "timemark._mark._kernel._native"
library = importlib.util.spec_from_file_location(name, sys.argv[1])
sys.modules[name] = importlib.util.module_from_spec(library)
from timemark._mark import kernel
assert kernel.native.__file__ == sys.argv[1]
sys.exit(pytest.main(sys.argv[2:]))
"""


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_kernels_tests_pass_under_the_sanitizers(tmp_path):
    checks = "-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow"
    library = build_kernel.build(SOURCES, tmp_path, *checks, "-fno-sanitize-recover=all")
    assert b"__asan_report" in library.read_bytes()
    variables = {
        "LD_PRELOAD": output_of(*build_kernel.compiler(), "-print-file-name=libasan.so").strip(),
        "ASAN_OPTIONS": "detect_leaks=0",  # the interpreter frees little when it ends
        "PYTHONMALLOC": "malloc",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    tests = HERE / "test_kernel.py", "--noconftest", "--capture=no", "-p", "no:cacheprovider"
    output_of(
        sys.executable, "-c", _WITH_ANOTHER_LIBRARY, library, *tests, env=os.environ | variables
    )


_PROCESSORS = {
    "aarch64": {"cortex-a72": kernel.AES | kernel.SHA},
    "x86_64": {"Nehalem": 0, "Westmere": kernel.AES, "Haswell": kernel.AES},
}


@pytest.mark.parametrize("machine", sorted({"aarch64", platform.machine()}))
def test_other_processors_choose_their_instructions_and_agree(tmp_path, machine):
    program = tmp_path / "primitives"
    files = [HERE / "primitives.c", *(f for f in SOURCES.glob("*.c") if f.name != "module.c")]
    flags = build_kernel.FLAGS + (build_kernel.ARM_FLAGS if machine == "aarch64" else [])
    compiler = f"{machine}-linux-gnu-gcc"
    output_of(compiler, *flags, "-static", "-I", SOURCES, *files, "-lm", "-o", program)
    state = hashlib.sha256(b"step" + hashlib.sha256(b"step" + bytes(32)).digest()).digest()
    key = hmac.digest(state, b"key", "sha256")
    images = block_cipher(key[:16]).update(np.arange(2 * 43, dtype="<u8").tobytes())

    for processor, instructions in _PROCESSORS[machine].items():
        printed = output_of(f"qemu-{machine}", "-cpu", processor, program).split()
        values = np.frombuffer(images, "<u4")[::4].tolist() if instructions else []
        assert printed == [str(instructions), key.hex(), *map(str, values)], processor


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-such-compiler", "Cannot run"), ("false", "compiler failed")]
)
def test_a_failed_build_leaves_no_older_library(tmp_path, monkeypatch, compiler, message):
    (older := tmp_path / build_kernel.LIBRARY).touch()
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(build_kernel.BuildError, match=message):
        build_kernel.build(SOURCES, tmp_path)
    assert not older.exists()
