"""The device's half of a step. No other part of the core imports torch."""

from timemark._sampling._draw import NO_TOKEN, Shaping, draw_candidates, leave_only

__all__ = [
    "NO_TOKEN",
    "Shaping",
    "draw_candidates",
    "leave_only",
]
