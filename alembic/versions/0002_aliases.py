"""Aliases."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "aliases",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("created_at", sa.String(32), nullable=False),
        sa.Column("name", sa.String(64), nullable=False),
        sa.Column("map_id", sa.String(64), nullable=False),
        sa.Column("previous_map_id", sa.String(64)),
        sa.Column("updated_at", sa.String(32), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_aliases"),
        sa.UniqueConstraint("id", name="uq_aliases_id"),
        sa.UniqueConstraint("name", name="uq_aliases_name"),
        sa.ForeignKeyConstraint(["map_id"], ["resources.id"], name="fk_aliases_map_id"),
    )
    op.create_index("ix_aliases_map_id", "aliases", ["map_id"])
