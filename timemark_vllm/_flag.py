"""How an operator asks for the mark: `--logits-processor timemark`."""

from collections.abc import Sequence

NAME = "timemark"


def names_timemark(processors: Sequence[object] | None) -> bool:
    return NAME in (processors or ())
