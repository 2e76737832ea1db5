"""Runs on an outsider's machine: follows an authority's log, and proves it if the past changes."""

from keyservice._watcher._watching import Watcher

__all__ = ["Watcher"]
