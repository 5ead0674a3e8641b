"""The history of maps, policies and aliases, which starts with those that exist."""

import secrets

import sqlalchemy as sa
from alembic import op

from evenhand.logs import timestamp

# Every release opens what an earlier one stored, and gives it the same checksum.
from evenhand.serving.formats import unpack

revision = "0004"
down_revision = "0003"

_FOUND = "From before the history began."
_REFUSAL = "The history is append-only."

_resources = sa.table(
    "resources",
    *map(sa.column, ("serial", "id", "created_at", "kind")),
    sa.column("summary", sa.JSON()),
    sa.column("content", sa.LargeBinary()),
)


def upgrade() -> None:
    op.add_column("jobs", sa.Column("key_fingerprint", sa.String(32)))
    origin = op.create_table(
        "history_origin",
        sa.Column("started_at", sa.String(32), nullable=False),
        sa.Column("salt", sa.String(64), nullable=False),
        sa.PrimaryKeyConstraint("started_at", name="pk_history_origin"),
    )
    op.bulk_insert(origin, [{"started_at": timestamp(), "salt": secrets.token_hex(32)}])
    history = op.create_table(
        "history",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("at", sa.String(32), nullable=False),
        sa.Column("action", sa.String(16), nullable=False),
        sa.Column("resource_id", sa.String(64), nullable=False),
        sa.Column("alias", sa.String(64)),
        sa.Column("previous_id", sa.String(64)),
        sa.Column("checksum", sa.String(64)),
        sa.Column("note", sa.Text()),
        sa.Column("key_fingerprint", sa.String(32)),
        sa.Column("alias_version", sa.String(64)),
        sa.Column("alias_created_at", sa.String(32)),
        sa.PrimaryKeyConstraint("serial", name="pk_history"),
    )
    op.create_index("ix_history_alias", "history", ["alias", "serial"])
    op.create_index("ix_history_alias_at", "history", ["alias", "at", "serial"])
    op.create_index("ix_history_resource_id", "history", ["resource_id", "serial"])
    op.create_index("ix_history_previous_id", "history", ["previous_id"])
    connection = op.get_bind()
    for entry in _what_exists(connection):
        connection.execute(history.insert().values(**entry, note=_FOUND))
    _refuse_changes(connection.dialect.name)


def _what_exists(connection: sa.Connection) -> list[dict[str, str | None]]:
    stored = _resources.c
    fitted = sa.select(stored.id, stored.kind, stored.created_at, stored.summary)
    fitted = fitted.where(stored.kind.in_(["map", "policy"])).order_by(stored.serial)
    entries = []
    checksums = {}
    for resource in connection.execute(fitted).all():
        # One at a time, since a map may take 500 MB.
        content = sa.select(stored.content).where(stored.id == resource.id)
        packed = connection.scalar(content, execution_options={"binary": True})
        checksums[resource.id] = unpack(resource.kind, packed).checksum
        entries.append(
            {
                "at": resource.created_at,
                "action": "imported" if resource.summary.get("imported") else "created",
                "resource_id": resource.id,
                "checksum": checksums[resource.id],
            }
        )
    for alias in connection.execute(sa.text("SELECT * FROM aliases ORDER BY serial")):
        entries.append(
            {
                "at": alias.updated_at,
                "action": "alias_moved",
                "resource_id": alias.map_id,
                "checksum": checksums[alias.map_id],
                "alias": alias.name,
                "previous_id": alias.previous_map_id,
                "alias_version": alias.id,
                "alias_created_at": alias.created_at,
            }
        )
    return sorted(entries, key=lambda entry: entry["at"])


def _refuse_changes(dialect: str) -> None:
    """This stops a slip. The database's owner can still drop the triggers."""
    if dialect == "sqlite":
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER history_refuses_{change} BEFORE {change.upper()} ON history "
                f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
            )
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION history_refuses_change() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
    )
    op.execute(
        "CREATE TRIGGER history_refuses_change BEFORE UPDATE OR DELETE OR TRUNCATE ON history "
        "FOR EACH STATEMENT EXECUTE FUNCTION history_refuses_change()"
    )
