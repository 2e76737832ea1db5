"""The device's half of a step. No other part of the core imports torch."""

from timemark._sampling._draw import NO_TOKEN, draw_candidates, leave_only
from timemark._sampling._shaping import Shaping, Truncate
from timemark._sampling._transfer import Download, pinned, upload

__all__ = [
    "NO_TOKEN",
    "Download",
    "Shaping",
    "Truncate",
    "draw_candidates",
    "leave_only",
    "pinned",
    "upload",
]
