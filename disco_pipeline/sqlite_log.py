"""Dagster's SQLite event log, with its connections kept open."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from dagster._core.storage.event_log import SqliteEventLogStorage

_BUSY_TIMEOUT_S = 60


class OpenSqliteEventLog(SqliteEventLogStorage):
    """Writes the same files as its base class, which any other Dagster process may use meanwhile.

    The base class makes an engine for each statement, so it compiles the SQL again and syncs the disk
    several times for each event. With seven events a replication, that is most of what Dagster costs.
    """

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sa.Engine] = {}
        self._tables: dict[str, bool] = {}
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> OpenSqliteEventLog:
        return cls(inst_data=inst_data, **config_value)

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sa.Connection]:
        with self._db_lock:
            if shard not in self._engines:
                engine = sa.create_engine(
                    self.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_TIMEOUT_S}
                )
                # In WAL mode a power cut can then lose the last events, but not damage the file.
                sa.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = NORMAL"))
                self._initdb(engine)
                self._engines[shard] = engine
            with self._engines[shard].begin() as connection:
                yield connection

    def has_table(self, table_name: str) -> bool:
        # Asked for each planned event. Only a migration changes the answer, and none runs meanwhile.
        if table_name not in self._tables:
            self._tables[table_name] = super().has_table(table_name)
        return self._tables[table_name]

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()
