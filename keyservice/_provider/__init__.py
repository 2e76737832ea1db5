"""Runs on the provider's machine: marks texts, holds the current key and sends receipts."""

from keyservice._provider import _metrics as metrics
from keyservice._provider._bookkeeper import DATABLE_BITS, outcome_of
from keyservice._provider._generation import Generation
from keyservice._provider._marker import Marker

__all__ = [
    "DATABLE_BITS",
    "Generation",
    "Marker",
    "metrics",
    "outcome_of",
]
