"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _table(name: str, /, *extras: Any, numbered: bool = True, **required: Any) -> None:
    columns = [
        sa.Column(column, _ID, sa.ForeignKey(kind), nullable=False)
        if isinstance(kind, str)
        else sa.Column(column, kind, nullable=False)
        for column, kind in required.items()
    ]
    key = sa.Column("id", _ID, primary_key=True, autoincrement=numbered)
    op.create_table(name, key, *columns, *extras)


def upgrade() -> None:
    _table(
        "authority",
        window_seconds=sa.Integer,
        hold_seconds=sa.Integer,
        key_store=sa.Text,
        signing_key=sa.Text,
        public_key=sa.LargeBinary,
        clock_floor=sa.BigInteger,
        receipt_batches=sa.BigInteger,
        log_entries=sa.BigInteger,
        log_head=sa.Text,
        mac=sa.Text,
    )
    _table("roots", name=sa.Text, check_value=sa.Text, created_at=sa.BigInteger)
    _table(
        "principals",
        sa.Column("token_hash", sa.Text, unique=True),
        sa.UniqueConstraint("role", "name"),
        role=sa.Text,
        name=sa.Text,
        created_at=sa.BigInteger,
    )
    _table(
        "deployments",
        sa.UniqueConstraint("provider_id", "digest"),
        provider_id="principals.id",
        digest=sa.Text,
        profile=sa.Text,
        context_bytes=sa.Integer,
        stage_one_share=sa.Integer,
        tokenizer_zlib=sa.LargeBinary,
    )
    _table(
        "windows",
        sa.UniqueConstraint("key_commitment"),
        sa.UniqueConstraint("provider_id", "start", "root_id"),
        provider_id="principals.id",
        root_id="roots.id",
        start=sa.BigInteger,
        key_commitment=sa.Text,
        salt_key=sa.LargeBinary,
        sealed=sa.Boolean,
        void=sa.Boolean,
    )
    op.create_index("windows_by_seal", "windows", ["sealed", "start"])
    _table(
        "leases",
        sa.UniqueConstraint("window_id", "deployment_id"),
        window_id="windows.id",
        deployment_id="deployments.id",
    )
    _table(
        "receipt_batches",
        sa.UniqueConstraint("window_id", "mac"),
        numbered=False,
        window_id="windows.id",
        mac=sa.Text,
        receipts=sa.LargeBinary,
    )
    op.create_index("batches_in_order", "receipt_batches", ["window_id", "id"])
    _table(
        "seals",
        sa.Column("timestamp", sa.LargeBinary),
        sa.UniqueConstraint("window_id"),
        numbered=False,
        window_id="windows.id",
        statement=sa.Text,
        signature=sa.Text,
    )
    _table(
        "disclosures",
        provider_id="principals.id",
        first_start=sa.BigInteger,
        last_start=sa.BigInteger,
    )
    _table("audit_log", numbered=False, entry=sa.Text, mac=sa.Text)
