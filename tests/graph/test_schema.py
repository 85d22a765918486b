import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from disco_core.errors import DiscoError, StorageError
from disco_core.graph import create_graph_schema
from disco_core.graph.database import open_engine
from disco_core.graph.schema import VERSION, graph_tables
from tests.support.postgres import PASSWORD
from tests.support.services import free_port

OPEN = """
import sys
from disco_core.graph.database import open_engine
from disco_core.graph.schema import create_graph_schema

engine = open_engine(sys.argv[1])
print("ready", flush=True)
input()
create_graph_schema(engine)
print("alembic" in sys.modules)
"""


def test_the_migrations_build_the_declared_tables(engine):
    tables = graph_tables(engine)
    options = {"version_table": f"{tables.prefix}version", "version_table_schema": tables.schema}
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_schemas": True, **options})
        assert context.get_current_revision() == VERSION
        assert compare_metadata(context, tables.metadata) == []


def test_of_processes_that_open_a_new_database_at_once_only_one_loads_alembic(database_url):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", OPEN, database_url], **pipes) for _ in range(3)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
    for process in processes:
        print(file=process.stdin, flush=True)
    assert sorted(process.communicate()[0] for process in processes) == ["False\n", "False\n", "True\n"]


def test_a_newer_schema_is_refused(engine):
    tables = graph_tables(engine)
    version = sa.table(f"{tables.prefix}version", sa.column("version_num"), schema=tables.schema)
    with engine.begin() as connection:
        connection.execute(version.update().values(version_num="9000"))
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
