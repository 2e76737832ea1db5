"""The tree of seals, its stamped checkpoints, and gaps. No existing row changes.

Existing seals join the tree when it is first needed, since that takes the key store.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    for name in ("checkpoint", "last_seal", "contradicted_by"):
        op.add_column("authority", sa.Column(name, sa.Text))
    for name in ("lost_from", "probes"):
        op.add_column("authority", sa.Column(name, sa.BigInteger))
    op.create_table(
        "leaves",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("seal_id", _ID, sa.ForeignKey("seals.id"), nullable=False, unique=True),
        sa.Column("hashes", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "stamps",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("checkpoint", sa.Text, nullable=False),
        sa.Column("timestamp", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "gaps",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("statement", sa.Text, nullable=False),
        sa.Column("signature", sa.Text, nullable=False),
    )
