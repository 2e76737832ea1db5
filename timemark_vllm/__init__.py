"""TimeMark for vLLM: `vllm serve MODEL --logits-processor timemark`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from timemark_vllm._tgi._routes import TGIRoutes

__all__ = ["TGIRoutes"]


def __getattr__(name: str) -> object:
    # Every vLLM process imports this package, marked or not, so it imports nothing itself.
    if name == "TGIRoutes":
        from timemark_vllm._tgi._routes import TGIRoutes

        return TGIRoutes
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
