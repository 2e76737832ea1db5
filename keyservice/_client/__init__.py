"""Reaches an authority, across the network or embedded in this process."""

from keyservice._client._connect import connect, fetch_public_key
from keyservice._client._public import PublicService, fetch_about

__all__ = [
    "PublicService",
    "connect",
    "fetch_about",
    "fetch_public_key",
]
