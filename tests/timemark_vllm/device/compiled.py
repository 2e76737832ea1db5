"""Run by test_device.py: Triton's compiler, which needs no GPU, on the launches of a real step."""

import pytest
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import JITFunction, mangle_type

from tests.support import tokenizer_json
from timemark._mark import Deployment
from timemark_vllm._device import layout
from timemark_vllm._device.racer import Racer, Tables

TARGETS = {
    "sm_80": (GPUTarget("cuda", 80, 32), "cubin"),
    "sm_90": (GPUTarget("cuda", 90, 32), "cubin"),
    "gfx942": (GPUTarget("hip", "gfx942", 64), "hsaco"),
}


@pytest.fixture(scope="module")
def launches():
    made = []

    def note(kernel, *arguments, grid, warmup, num_warps, **constants):
        types = dict(zip(kernel.arg_names, map(mangle_type, arguments), strict=False))
        source = ASTSource(kernel, types | dict.fromkeys(constants, "constexpr"), constants)
        made.append((source, {"num_warps": num_warps}))

    with pytest.MonkeyPatch.context() as patch, torch.device("meta") as device:
        patch.setattr(JITFunction, "run", note)
        Racer(Tables(Deployment("robust", tokenizer_json()), device), 256, 32768).pick(
            torch.empty(256, layout.columns(3), dtype=torch.int32),
            torch.empty(256, dtype=torch.int32),
            torch.empty(256, 1024, dtype=torch.int32),
            torch.empty(256, dtype=torch.float64),
        )
    return made


@pytest.mark.parametrize("name", TARGETS)
def test_both_kernels_compile(launches, name):
    target, binary = TARGETS[name]
    kernels = [triton.compile(source, target, options) for source, options in launches]
    assert [kernel.name for kernel in kernels] == ["follow", "race"]
    assert all(kernel.asm[binary].startswith(b"\x7fELF") for kernel in kernels)
