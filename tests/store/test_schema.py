from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from evenhand.settings import Settings
from evenhand.store.database import Database
from evenhand.store.models import Base
from tests.support.processes import fork_evenhand, free_port


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_migrations_run_together_match_the_models_and_guard_the_future(kind, tmp_path, postgres):
    url = f"sqlite:///{tmp_path}/evenhand.db"
    if kind == "postgres":
        url = postgres.new_database().replace("postgresql://", "postgres://")
    with ThreadPoolExecutor(4) as pool:
        ended = list(pool.map(lambda _: fork_evenhand("migrate", database_url=url), range(4)))
    assert [(run.returncode, run.stderr) for run in ended] == 4 * [(0, "")]

    with closing(Database(Settings(database_url=url))) as database, database.writer.begin() as link:
        assert compare_metadata(MigrationContext.configure(link), Base.metadata) == []
        link.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for command in (["serve", "--port", free_port()], ["worker"], ["migrate"]):
        refusal = fork_evenhand(*command, database_url=url)
        assert refusal.returncode == 1
        assert "9999" in refusal.stderr
        assert "Upgrade Evenhand" in refusal.stderr


def test_a_shared_database_is_never_migrated_unasked(postgres):
    refusal = fork_evenhand("serve", "--port", free_port(), database_url=postgres.new_database())
    assert refusal.returncode == 1
    assert "evenhand migrate" in refusal.stderr


def test_a_wrong_password_is_named_but_not_shown(postgres):
    url = postgres.url("postgres").replace(postgres.password, "telltale")
    refusal = fork_evenhand("migrate", database_url=url)
    assert refusal.returncode == 1
    assert "password" in refusal.stderr
    assert "telltale" not in refusal.stderr
