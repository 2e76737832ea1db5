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
