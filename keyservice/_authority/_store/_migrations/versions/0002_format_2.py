"""Format 2 receipts, and the indexes of records and windows. No existing row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("authority", sa.Column("chain_batches", sa.BigInteger))
    op.create_table(
        "chain_batches",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("window_id", _ID, sa.ForeignKey("windows.id"), nullable=False),
        sa.Column("deployment_id", _ID, sa.ForeignKey("deployments.id"), nullable=False),
        sa.Column("passages", sa.Integer, nullable=False),
        sa.Column("root", sa.LargeBinary, nullable=False),
        sa.Column("mac", sa.Text, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("window_id", "mac"),
    )
    op.create_index("chains_by_window", "chain_batches", ["window_id", "deployment_id", "passages"])
    op.create_table(
        "tags",
        sa.Column("tag", sa.BigInteger, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True),
        sa.Column("provider_id", sa.Integer, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "calendar",
        sa.Column("deployment_id", _ID, sa.ForeignKey("deployments.id"), primary_key=True),
        sa.Column("day", sa.Integer, primary_key=True),
        sa.Column("root_id", _ID, sa.ForeignKey("roots.id"), primary_key=True),
        sa.Column("leased", sa.LargeBinary, nullable=False),
        sa.Column("receipted", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "calendar_progress",
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("last_id", sa.BigInteger, nullable=False),
    )
