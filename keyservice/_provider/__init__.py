"""Runs on the provider's machine: marks texts, holds the current key and sends receipts."""

from keyservice._provider import _metrics as metrics
from keyservice._provider._engine_marker import EngineMarker
from keyservice._provider._generation import Generation, Stretch
from keyservice._provider._marker import Marker, Text, is_child_process
from keyservice._provider._outlook import DATABLE_BITS, Outlook

__all__ = [
    "DATABLE_BITS",
    "EngineMarker",
    "Generation",
    "Marker",
    "Outlook",
    "Stretch",
    "Text",
    "is_child_process",
    "metrics",
]
