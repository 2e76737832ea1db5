from typing import Any

from numpy.typing import NDArray

def draw(
    logits: NDArray[Any],
    scales: NDArray[Any],
    points: NDArray[Any],
    tokens: NDArray[Any],
    widest_vector_bits: int,
    /,
) -> None: ...
