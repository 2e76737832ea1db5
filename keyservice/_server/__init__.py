"""The authority's HTTP server, with its background chores and worker processes."""

import importlib
from typing import TYPE_CHECKING

from keyservice._server._limits import Limits

if TYPE_CHECKING:
    from keyservice._server._serving import Server

__all__ = ["Limits", "Server"]


def __getattr__(name: str) -> object:
    # Serving needs the `server` extra, which the other commands and the workers do without.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}._serving"), name)
