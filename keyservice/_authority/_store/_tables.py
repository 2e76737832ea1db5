"""The database as the newest migration leaves it. Times are seconds since 1970, in UTC."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

REVISION = "0003"

# SQLite numbers rows by itself only for a plain INTEGER.
_ID = BigInteger().with_variant(Integer(), "sqlite")

metadata = MetaData()

# One row.
authority = Table(
    "authority",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("window_seconds", Integer, nullable=False),
    Column("hold_seconds", Integer, nullable=False),
    Column("key_store", Text, nullable=False),
    Column("signing_key", Text, nullable=False),
    Column("public_key", LargeBinary, nullable=False),
    Column("clock_floor", BigInteger, nullable=False),
    Column("receipt_batches", BigInteger, nullable=False),
    Column("log_entries", BigInteger, nullable=False),
    Column("log_head", Text, nullable=False),
    Column("mac", Text, nullable=False),
    Column("chain_batches", BigInteger),
    Column("checkpoint", Text),
    Column("last_seal", Text),
    # A checkpoint of this authority's that the database lacks. While it is set, nothing is signed.
    Column("contradicted_by", Text),
    Column("lost_from", BigInteger),
    # Counted up to find out whether the database takes writes.
    Column("probes", BigInteger),
)

roots = Table(
    "roots",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("name", Text, nullable=False),
    Column("check_value", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
)

principals = Table(
    "principals",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("role", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("token_hash", Text, unique=True),
    Column("created_at", BigInteger, nullable=False),
    UniqueConstraint("role", "name"),
)

deployments = Table(
    "deployments",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("provider_id", ForeignKey("principals.id"), nullable=False),
    Column("digest", Text, nullable=False),
    Column("profile", Text, nullable=False),
    Column("context_bytes", Integer, nullable=False),
    Column("stage_one_share", Integer, nullable=False),
    Column("tokenizer_zlib", LargeBinary, nullable=False),
    UniqueConstraint("provider_id", "digest"),
)

windows = Table(
    "windows",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("provider_id", ForeignKey("principals.id"), nullable=False),
    Column("root_id", ForeignKey("roots.id"), nullable=False),
    Column("start", BigInteger, nullable=False),
    Column("key_commitment", Text, nullable=False, unique=True),
    Column("salt_key", LargeBinary, nullable=False),
    Column("sealed", Boolean, nullable=False),
    Column("void", Boolean, nullable=False),
    UniqueConstraint("provider_id", "start", "root_id"),
    Index("windows_by_seal", "sealed", "start"),
)

leases = Table(
    "leases",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("window_id", ForeignKey("windows.id"), nullable=False),
    Column("deployment_id", ForeignKey("deployments.id"), nullable=False),
    UniqueConstraint("window_id", "deployment_id"),
)

# Format 1
receipt_batches = Table(
    "receipt_batches",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("window_id", ForeignKey("windows.id"), nullable=False),
    Column("mac", Text, nullable=False),
    Column("receipts", LargeBinary, nullable=False),
    UniqueConstraint("window_id", "mac"),
    Index("batches_in_order", "window_id", "id"),
)

# Format 2
chain_batches = Table(
    "chain_batches",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("window_id", ForeignKey("windows.id"), nullable=False),
    Column("deployment_id", ForeignKey("deployments.id"), nullable=False),
    Column("passages", Integer, nullable=False),
    Column("root", LargeBinary, nullable=False),
    Column("mac", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),
    UniqueConstraint("window_id", "mac"),
    Index("chains_by_window", "window_id", "deployment_id", "passages"),
)

# The index of records. In this order, a tag's earliest windows are its first rows.
tags = Table(
    "tags",
    metadata,
    Column("tag", BigInteger, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("provider_id", Integer, primary_key=True),
    sqlite_with_rowid=False,
)

# An index of the windows, derived from other tables. Bit i is a day's window i.
calendar = Table(
    "calendar",
    metadata,
    Column("deployment_id", ForeignKey("deployments.id"), primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("root_id", ForeignKey("roots.id"), primary_key=True),
    Column("leased", LargeBinary, nullable=False),
    Column("receipted", LargeBinary, nullable=False),
)

# For each table that the calendar is derived from, the last row that it has taken in.
calendar_progress = Table(
    "calendar_progress",
    metadata,
    Column("source", Text, primary_key=True),
    Column("last_id", BigInteger, nullable=False),
)

seals = Table(
    "seals",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("window_id", ForeignKey("windows.id"), nullable=False, unique=True),
    Column("statement", Text, nullable=False),
    Column("signature", Text, nullable=False),
    Column("timestamp", LargeBinary),
)

# The tree of seals, as `GrowingTree` stores it. The id counts from 1.
leaves = Table(
    "leaves",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("seal_id", ForeignKey("seals.id"), nullable=False, unique=True),
    Column("hashes", LargeBinary, nullable=False),
)

# Time-stamped checkpoints. The id is the size of the tree.
stamps = Table(
    "stamps",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("checkpoint", Text, nullable=False),
    Column("timestamp", LargeBinary, nullable=False),
)

# Acknowledged losses of records. The id is the era that each begins.
gaps = Table(
    "gaps",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("statement", Text, nullable=False),
    Column("signature", Text, nullable=False),
)

disclosures = Table(
    "disclosures",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("provider_id", ForeignKey("principals.id"), nullable=False),
    Column("first_start", BigInteger, nullable=False),
    Column("last_start", BigInteger, nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", _ID, primary_key=True, autoincrement=False),
    Column("entry", Text, nullable=False),
    Column("mac", Text, nullable=False),
)
