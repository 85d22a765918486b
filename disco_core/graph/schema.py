"""The tables of the `graph` schema, and bringing a database up to them."""

from __future__ import annotations

import threading
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from disco_core.errors import StorageError
from disco_core.storage.sql import address, lock, transaction

MIGRATIONS = Path(__file__).parent / "migrations"
VERSION = "0001"  # The newest of them.
_alembic_lock = threading.Lock()  # Alembic keeps the running migration in module globals.


class Tables:
    """`graph.vertices` and so on; on SQLite, which has no schemas, `graph_vertices`.

    The tables that grow with the graph have no foreign keys. Postgres checks those row by
    row, at several times the cost of the load itself, so the functions that write them check instead.
    """

    def __init__(self, dialect: str) -> None:
        self.schema: str | None = "graph"
        self.prefix = ""
        if dialect == "sqlite":
            self.schema, self.prefix = None, "graph_"
        self.metadata = sa.MetaData(schema=self.schema)
        self.scenarios = self._table(
            "scenarios",
            _key("scenario_id", sa.Text),
            sa.Column("created_at", sa.DateTime, nullable=False),
            sa.Column("description", sa.Text),
            sa.Column("num_layers", sa.Integer),  # The edges cannot tell of an empty layer.
        )
        self.vertices = self._table(
            "vertices",
            _key("scenario_id", sa.Text),
            _key("index", sa.BigInteger),
            sa.Column("key", sa.Text, nullable=False),
            sqlite_with_rowid=False,
        )
        self.edges = self._table(
            "edges",
            _key("scenario_id", sa.Text),
            _key("layer_idx", sa.Integer),
            _key("source_index", sa.BigInteger),
            _key("target_index", sa.BigInteger),
            sa.Column("weight", sa.Double, nullable=False),
            sa.Column("min_delay", sa.Double),
            sa.Column("position", sa.BigInteger),  # In the file, if the edge came from one.
            sqlite_with_rowid=False,
        )
        self.labels = self._table(
            "labels",
            _key("id", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
            sa.Column("scenario_id", sa.ForeignKey(self.scenarios.c.scenario_id), nullable=False),
            sa.Column("type", sa.Text, nullable=False),
            sa.Column("value", sa.Text, nullable=False),
            sa.Index("graph_labels_by_scenario", "scenario_id"),
        )
        self.vertex_labels = self._table(
            "vertex_labels",
            _key("scenario_id", sa.Text),
            _key("vertex_index", sa.BigInteger),
            _key("label_id", sa.BigInteger),
            sqlite_with_rowid=False,
        )
        self.vertex_masks = self._table(
            "vertex_masks",
            _key("scenario_id", sa.Text),
            _key("mask_id", sa.Text),
            _key("vertex_index", sa.BigInteger),
            sa.Column("updated_at", sa.DateTime, nullable=False),
            sa.Index("graph_vertex_masks_by_age", "updated_at"),
        )
        self.data_tables = self._table(
            "data_tables",
            sa.Column("scenario_id", sa.ForeignKey(self.scenarios.c.scenario_id), primary_key=True),
            _key("part", sa.Integer),
            sa.Column("data", sa.LargeBinary, nullable=False),
        )
        self.version = sa.Table(  # Alembic's own, and so outside the metadata.
            f"{self.prefix}version", sa.MetaData(self.schema), _key("version_num", sa.String(32))
        )

    def _table(self, name: str, *columns: sa.schema.SchemaItem, **options: Any) -> sa.Table:
        return sa.Table(self.prefix + name, self.metadata, *columns, **options)


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True)


_tables_by_dialect = cache(Tables)


def graph_tables(bind: sa.Engine | sa.Connection) -> Tables:
    """The tables under the names that they have in this kind of database."""
    return _tables_by_dialect(bind.dialect.name)


def utc_now() -> datetime:
    """The time as the tables hold it: in UTC, with no zone attached."""
    return datetime.now(UTC).replace(tzinfo=None)


def create_graph_schema(engine: sa.Engine) -> None:
    """Creates or upgrades the schema; any number of processes may do so at once.

    A database that is up to date is only read. One that a newer disco wrote raises StorageError.
    """
    with transaction(engine) as connection:
        if _version(connection) == VERSION:
            return
    with transaction(engine) as connection:
        lock(connection, "schema")
        version = _version(connection)
        if version is None:
            _create(connection)
        elif version != VERSION:
            migrate(connection)


def _version(connection: sa.Connection) -> str | None:
    table = graph_tables(connection).version
    if not sa.inspect(connection).has_table(table.name, table.schema):
        return None
    version: str | None = connection.scalar(table.select())
    if version is not None and version > VERSION:
        raise StorageError(
            f"Database {address(connection.engine)} has graph schema {version}, which is newer than "
            f"{VERSION}, the latest that this disco knows. Upgrade disco."
        )
    return version


def _create(connection: sa.Connection) -> None:
    """Builds the latest schema directly. Importing Alembic would slow every first run down."""
    tables = graph_tables(connection)
    if tables.schema and not sa.inspect(connection).has_schema(tables.schema):
        connection.execute(sa.schema.CreateSchema(tables.schema))
    tables.metadata.create_all(connection, checkfirst=False)
    tables.version.create(connection, checkfirst=True)
    connection.execute(tables.version.insert(), {"version_num": VERSION})


def migrate(connection: sa.Connection) -> None:
    """Runs the revisions that the database has not had yet."""
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection, "tables": graph_tables(connection)})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _alembic_lock:
        command.upgrade(settings, "head")
