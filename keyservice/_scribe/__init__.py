"""Runs on the provider's machine: turns tokens into receipts, and says what will date them.

It is apart from `_provider` so that a process of its own can run it without importing torch.
"""

from keyservice._scribe._process import ScribeProcess
from keyservice._scribe._scribe import Order, Result, Scribe, Stage

__all__ = ["Order", "Result", "Scribe", "ScribeProcess", "Stage"]
