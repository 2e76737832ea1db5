"""The authority's database, and the log that vouches for it."""

from keyservice._authority._store import _tables as tables
from keyservice._authority._store._database import Database
from keyservice._authority._store._ledger import (
    EMPTY_LOG_HEAD,
    AlteredSealError,
    AlteredStateError,
    Change,
    Ledger,
    Row,
    row_fingerprint,
)

__all__ = [
    "EMPTY_LOG_HEAD",
    "AlteredSealError",
    "AlteredStateError",
    "Change",
    "Database",
    "Ledger",
    "Row",
    "row_fingerprint",
    "tables",
]
