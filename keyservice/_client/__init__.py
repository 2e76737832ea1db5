"""Reaches an authority, across the network or embedded in this process."""

from keyservice._client._about import fetch_about
from keyservice._client._connect import connect, fetch_public_key

__all__ = [
    "connect",
    "fetch_about",
    "fetch_public_key",
]
