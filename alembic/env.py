"""Runs the migrations on the connection that `evenhand migrate` hands over."""

from alembic import context

from evenhand.store.models import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
