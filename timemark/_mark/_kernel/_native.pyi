"""The compiled kernel. Arrays are contiguous; kernel.h gives their layouts."""

from typing import Any

from numpy.typing import NDArray

_Array = bytes | NDArray[Any]

def use(allowed: int, /) -> int:
    """Use those of the allowed instruction sets that the processor has, and return them."""

def derive(seed: bytes, step_label: bytes, key_label: bytes, steps: _Array, /) -> bytes:
    """The 32-byte key at each of the chain's steps, which rise."""

def evaluate(keys: _Array, blocks: _Array, /) -> bytes:
    """A row of 32-bit values for each key."""

def scan(
    keys: _Array, first: _Array, second: _Array, bits: _Array, segments: _Array, columns: _Array, /
) -> bytes:
    """A trial for each key and segment that pass the screen."""

def race(
    candidates: _Array,
    entrants: _Array,
    contexts: _Array,
    of_token: _Array,
    ids: _Array,
    columns: _Array,
    width: int,
    stage_one_share: int,
    /,
) -> bytes:
    """A token and a role for each entrant."""
