import shutil
import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from disco_core.errors import DiscoError, StorageError
from disco_core.graph import create_graph_schema, schema
from disco_core.graph.schema import VERSION, graph_tables, migrate
from disco_core.storage.sql import open_engine
from tests.support.postgres import PASSWORD
from tests.support.services import free_port

LATER_REVISION = f"""
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9000", "{VERSION}"

def upgrade(schema, prefix):
    op.add_column(prefix + "scenarios", sa.Column("owner", sa.Text), schema=schema)
"""
OPEN = """
import sys
from disco_core.storage.sql import open_engine
from disco_core.graph.schema import create_graph_schema

engine = open_engine(sys.argv[1])
print("ready", flush=True)
input()
create_graph_schema(engine)
print("alembic" in sys.modules)
"""


def test_the_migrations_arrive_at_the_schema_that_a_new_database_gets(database_url):
    with open_engine(database_url).begin() as connection:
        tables = graph_tables(connection)
        if tables.schema:
            connection.execute(sa.schema.CreateSchema(tables.schema))
        migrate(connection)
        options = {"version_table": tables.version.name, "version_table_schema": tables.schema}
        context = MigrationContext.configure(connection, opts={"include_schemas": True, **options})
        assert context.get_current_revision() == VERSION
        assert compare_metadata(context, tables.metadata) == []


def test_an_older_database_is_upgraded_in_place(engine, tmp_path, monkeypatch):
    shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    (tmp_path / "migrations/versions/later.py").write_text(LATER_REVISION)
    monkeypatch.setattr(schema, "MIGRATIONS", tmp_path / "migrations")
    monkeypatch.setattr(schema, "VERSION", "9000")
    create_graph_schema(engine)
    table = graph_tables(engine).scenarios
    assert sa.inspect(engine).get_columns(table.name, table.schema)[-1]["name"] == "owner"


def test_processes_may_open_a_new_database_at_once_and_none_loads_alembic(database_url):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", OPEN, database_url], **pipes) for _ in range(3)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate()[0] for process in processes] == ["False\n"] * 3


def test_a_newer_schema_is_refused(engine):
    with engine.begin() as connection:
        connection.execute(graph_tables(engine).version.update().values(version_num="9000"))
    with pytest.raises(StorageError, match=r"schema 9000, which is newer.*Upgrade disco"):
        create_graph_schema(engine)


def test_a_plain_postgres_url_works_and_a_wrong_password_is_not_shown(postgres_url):
    create_graph_schema(open_engine(postgres_url.replace("+psycopg2", "")))
    with pytest.raises(StorageError, match="authentication failed") as raised:
        create_graph_schema(open_engine(postgres_url.replace(PASSWORD, "hunter2")))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/db",
        "postgres://me@127.0.0.1:{port}/db?password=hunter2",
        "postgresql://me:a@hunter2@127.0.0.1:{port}/db",
        "postgresql://me:hunter2",
        "mysql://me:hunter2@127.0.0.1:{port}/db",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(DiscoError) as raised:
        create_graph_schema(open_engine(url.format(port=free_port())))
    assert "hunter2" not in str(raised.value)


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "notes").write_text("These are not tables. " * 20)
    with pytest.raises(StorageError, match="notes: file is not a database"):
        create_graph_schema(open_engine(f"sqlite:///{tmp_path}/notes"))
