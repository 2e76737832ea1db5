"""Check that a seal is in the public log, and by when a third party had seen it."""

from datetime import datetime, timedelta
from typing import Any

from timemark._evidence._checkpoint import Checkpoint
from timemark._evidence._merkle import is_included
from timemark._evidence._seal import Seal
from timemark._evidence._timestamp import check_timestamp
from timemark._shared import DocumentWarning, EvidenceError, format_time

LATE = timedelta(minutes=10)
"""A seal and its stamp follow the hold within seconds, unless one of two authorities is down."""
_EARLY = timedelta(minutes=1)


def check_inclusion(seal: Seal, proof: dict[str, Any], public_key: bytes) -> Checkpoint:
    checkpoint = Checkpoint.verified(proof["checkpoint"], public_key)
    path = list(map(bytes.fromhex, proof["path"]))
    if not is_included(seal.digest, proof["index"], checkpoint.size, path, checkpoint.root):
        raise EvidenceError(f"Seal {seal.sequence} is not in the log that its checkpoint signs.")
    return checkpoint


def earliest_stamp(seal: Seal, signed: dict[str, Any], tsa_root: bytes | None) -> datetime | None:
    """Of the seal's own and its checkpoint's. The inclusion must have been checked."""
    stamps = [(seal.digest, signed["timestamp"])]
    if proof := signed.get("log"):
        stamps.append((proof["checkpoint"].encode(), proof["timestamp"]))
    times = (
        check_timestamp(f"seal {seal.sequence}", message, bytes.fromhex(reply), tsa_root)
        for message, reply in stamps
        if reply
    )
    return min(times, default=None)


def stamp_warning(name: str, seal: Seal, stamped: datetime) -> DocumentWarning | None:
    delay = stamped - datetime.fromisoformat(seal.hold_end)
    fact = f"{name}: the seal's earliest time stamp is of {format_time(stamped)}"
    if delay > LATE:
        return DocumentWarning(
            kind="late_time_stamp",
            message=f"{fact}, long after the hold ended at {seal.hold_end}. "
            "That the seal is older than its stamp is the authority's word alone.",
        )
    if delay < -_EARLY:
        return DocumentWarning(
            kind="early_time_stamp",
            message=f"{fact}, before the hold ended at {seal.hold_end}. One of the two clocks "
            "was wrong, so the text may be older than its window.",
        )
    return None
