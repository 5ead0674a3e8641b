"""Resources, jobs, and the holds that unfinished jobs have on their inputs."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _listed(table: str) -> list[sa.schema.SchemaItem]:
    return [
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("created_at", sa.String(32), nullable=False),
        sa.Column("kind", sa.String(16), nullable=False),
        sa.PrimaryKeyConstraint("serial", name=f"pk_{table}"),
        sa.UniqueConstraint("id", name=f"uq_{table}_id"),
    ]


def upgrade() -> None:
    op.create_table(
        "resources",
        *_listed("resources"),
        sa.Column("content_key", sa.String(64)),
        sa.Column("summary", sa.JSON(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.UniqueConstraint("content_key", name="uq_resources_content_key"),
    )
    op.create_index("ix_resources_kind", "resources", ["kind", "serial"])
    op.create_table(
        "jobs",
        *_listed("jobs"),
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("content_key", sa.String(64), nullable=False),
        sa.Column("cached", sa.Boolean(), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("crashes", sa.Integer(), nullable=False),
        sa.Column("due", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.String(32)),
        sa.Column("progress", sa.JSON()),
        sa.Column("result", sa.JSON()),
        sa.Column("error", sa.JSON()),
        sa.Column("task", sa.LargeBinary()),
    )
    op.create_index("ix_jobs_state", "jobs", ["state", "serial"])
    running = sa.text("state = 'running'")
    op.create_index(
        "uq_jobs_running",
        "jobs",
        ["content_key"],
        unique=True,
        sqlite_where=running,
        postgresql_where=running,
    )
    op.create_table(
        "holds",
        sa.Column("job_id", sa.String(64), nullable=False),
        sa.Column("resource_id", sa.String(64), nullable=False),
        sa.PrimaryKeyConstraint("job_id", "resource_id", name="pk_holds"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_holds_job_id"),
        sa.ForeignKeyConstraint(["resource_id"], ["resources.id"], name="fk_holds_resource_id"),
    )
    op.create_index("ix_holds_resource_id", "holds", ["resource_id"])
