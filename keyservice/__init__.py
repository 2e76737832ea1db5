"""The provider's side, the client and the authority. `Marker` marks text in any sampling loop.

The authority is run through `timemark-keys`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from keyservice._provider import Marker, Text

__all__ = ["Marker", "Text"]


def __getattr__(name: str) -> object:
    # Marking needs torch, which a verifier and an authority do without.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("keyservice._provider"), name)
