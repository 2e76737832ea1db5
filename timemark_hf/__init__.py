"""Mark what transformers generates.

mark_model(model, tokenizer)    # everything from now on, or one call:
model.generate(**inputs, do_sample=True, watermarking_config=TimeMarkConfig(tokenizer))
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from timemark_hf._adapter import (
        TimeMarkConfig,
        TimeMarkLogitsProcessor,
        mark_model,
        start_metrics_server,
    )

__all__ = ["TimeMarkConfig", "TimeMarkLogitsProcessor", "mark_model", "start_metrics_server"]


def __getattr__(name: str) -> object:
    # Importing torch takes seconds, which `timemark-hf --help` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("timemark_hf._adapter"), name)
