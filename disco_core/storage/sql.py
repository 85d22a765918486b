"""Connections, transactions and locks that behave alike on SQLite and Postgres."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from disco_core.errors import InputError, StorageError

_CONNECT_TIMEOUT_S = 10
_SQLITE_BUSY_TIMEOUT_S = 600  # Long enough to wait for another process's largest load.
_EXAMPLES = "such as sqlite:///disco.db or postgresql://user:password@host/database"


def open_engine(url: str) -> sa.Engine:
    """An engine that holds no connection while idle. No error shows the URL's password."""
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"The database URL is not a URL {_EXAMPLES}.") from None
    if parsed.get_backend_name() == "sqlite":
        if parsed.database in (None, "", ":memory:"):
            raise InputError(f"The database URL must name a file or a server, {_EXAMPLES}.")
        try:
            Path(parsed.database or "").parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(f"Database {parsed}: {error.strerror}.") from None
        return sa.create_engine(
            parsed, poolclass=sa.NullPool, connect_args={"timeout": _SQLITE_BUSY_TIMEOUT_S}
        )
    if parsed.drivername not in ("postgres", "postgresql", "postgresql+psycopg2"):
        raise InputError(f'The database URL starts with "{parsed.drivername}"; give one {_EXAMPLES}.')
    if url.count("@") > 1:  # Half of the password would be read as the host, and shown as such.
        raise InputError("The database URL holds more than one @. In a name or password, write it as %40.")
    query = {"connect_timeout": str(_CONNECT_TIMEOUT_S), "client_encoding": "utf8", **parsed.query}
    try:
        return sa.create_engine(
            parsed.set(drivername="postgresql+psycopg2", query=query), poolclass=sa.NullPool
        )
    except ImportError:
        raise InputError('Postgres needs its driver: pip install "disco-pipeline[postgres]".') from None


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Commits if the block succeeds. What the database refuses becomes a StorageError."""
    try:
        with engine.begin() as connection:
            yield connection
    except (sa.exc.DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        raise StorageError(f"Database {address(engine)}: {cause}") from None


@contextmanager
def snapshot(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction in which every query sees the database as the first one did."""
    with transaction(engine) as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN")
        else:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield connection


def lock(connection: sa.Connection, name: str) -> None:
    """Waits for other writers of `name`, and keeps them out until the transaction ends."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name != "sqlite":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(f"disco {name}".encode()))))
    elif not driver.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def address(engine: sa.Engine) -> str:
    """The URL without its secrets, which may be in the query too."""
    return engine.url.set(drivername=engine.dialect.name, query={}).render_as_string(hide_password=True)
