"""Mark what transformers generates.

model.generate(**inputs, do_sample=True, watermarking_config=TimeMarkConfig(tokenizer))
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from timemark_hf._adapter import TimeMarkConfig, TimeMarkLogitsProcessor, start_metrics_server

__all__ = ["TimeMarkConfig", "TimeMarkLogitsProcessor", "start_metrics_server"]


def __getattr__(name: str) -> object:
    # Importing torch takes seconds, which `timemark-hf --help` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("timemark_hf._adapter"), name)
