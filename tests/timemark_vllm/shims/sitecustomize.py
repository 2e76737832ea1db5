"""Lets vLLM's V2 model runner, which is written in Triton, run on a CPU. For tests only."""

import os
from types import SimpleNamespace

if os.environ.get("VLLM_USE_V2_MODEL_RUNNER") == "1":
    os.environ["TRITON_INTERPRET"] = "1"
    import triton.backends

    # vLLM looks for a CPU back end by name; the interpreter never calls it.
    triton.backends.backends["cpu"] = SimpleNamespace(
        compiler=None, driver=SimpleNamespace(is_active=lambda: False)
    )

if os.environ.get("TRITON_INTERPRET") == "1":
    from triton.runtime import interpreter

    # The interpreter patches Triton's modules anew at every call within a kernel, which takes
    # most of its time. Once for each launch and calling module does the same.
    _launch, _patch, _patched = interpreter.GridExecutor.__call__, interpreter._patch_lang, set()

    def _launch_afresh(*arguments, **options):
        _patched.clear()
        return _launch(*arguments, **options)

    def _patch_once(function):
        if function.__module__ in _patched:
            return None
        _patched.add(function.__module__)
        return _patch(function)

    interpreter.GridExecutor.__call__, interpreter._patch_lang = _launch_afresh, _patch_once
