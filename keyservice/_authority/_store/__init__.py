"""The authority's database, and the log that vouches for it."""

from keyservice._authority._store import _tables as tables
from keyservice._authority._store._database import Database, DatabaseError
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
    "DatabaseError",
    "Ledger",
    "Row",
    "row_fingerprint",
    "tables",
]
