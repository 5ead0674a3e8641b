"""Counts of projected records per cell, from which live drift is measured."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "traffic",
        sa.Column("map_id", sa.String(64), nullable=False),
        sa.Column("hour", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("records", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("map_id", "hour", "cell", name="pk_traffic"),
        sa.ForeignKeyConstraint(
            ["map_id"], ["resources.id"], name="fk_traffic_map_id", ondelete="CASCADE"
        ),
    )
