"""Speed that Dagster's public API does not offer, as the `instance_class` of `dagster.yaml`.

Dagster opens a database connection for each statement. On SQLite it also compiles the SQL again and syncs
the disk. With seven events a replication, that is most of what Dagster costs. It also reads every partition
key a dozen times in a run, a row at a time. The methods that are replaced here are not public, so where they
are missing the storage is left as it is: slower, and otherwise the same.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import itertools
import json
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import dagster as dg
import sqlalchemy as sa

_REFERENCE_MODULE = "dagster._core.instance.ref"
_BUSY_TIMEOUT_S = 60
_OPEN_SHARDS = 4
_EVENTS_AT_ONCE = 500
_PER_PARTITION = (
    dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED,
    dg.DagsterEventType.ASSET_MATERIALIZATION,
    dg.DagsterEventType.ASSET_OBSERVATION,
)
_SCHEMA_QUESTIONS = "has_table", "has_asset_key_col", "_has_asset_key_index_cols_on_connection"
_ALL_KEYS = {
    # The plus has SQLite walk the table in order, where its index would need a sort.
    "sqlite": "SELECT json_group_array(partition) FROM"
    " (SELECT partition FROM dynamic_partitions WHERE +partitions_def_name = :name ORDER BY id)",
    "postgresql": "SELECT CAST(json_agg(partition ORDER BY id) AS text)"
    " FROM dynamic_partitions WHERE partitions_def_name = :name",
}
_STILL_PLANNED = """
SELECT partition, run_id, id FROM event_logs AS planned
WHERE asset_key = :key AND dagster_event_type = 'ASSET_MATERIALIZATION_PLANNED' AND partition IS NOT NULL
AND NOT EXISTS (
    SELECT 1 FROM event_logs WHERE asset_key = :key AND dagster_event_type = 'ASSET_MATERIALIZATION'
    AND partition = planned.partition AND id > planned.id
) ORDER BY id
"""
_FEW_KEYS = 1000
_POSTGRES_METHODS = {
    "index_connection": [],
    "optimize_for_webserver": ["statement_timeout", "pool_recycle", "max_overflow"],
}
_SQLITE_METHODS = {
    "_connect": ["shard"],
    "_event_to_row": ["event"],
    "conn_string_for_shard": ["shard_name"],
    "dispose": [],
    "index_connection": [],
    "path_for_shard": ["run_id"],
    "prepare_insert_event": ["event"],
    "run_connection": ["run_id"],
    "store_asset_event": ["event", "event_id"],
    "store_asset_event_tags": ["events", "event_ids"],
    "store_event": ["event"],
}


class QuickInstance(dg.DagsterInstance):
    """Stores the same data as its base class, which any other Dagster process may use meanwhile."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.is_tuned = _tune(self)

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        """It adds no key to `dagster.yaml`."""
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Any:
        """Dagster's own."""
        return _reference_class().config_defaults(base_dir)


def _reference_class() -> Any:
    with suppress(ImportError, AttributeError):
        return importlib.import_module(_REFERENCE_MODULE).InstanceRef
    with tempfile.TemporaryDirectory() as folder, dg.DagsterInstance.local_temp(folder) as plain:
        return type(plain.get_ref())


def _tune(instance: Any) -> bool:
    log: Any = getattr(instance, "event_log_storage", None)
    kind = type(log).__name__
    if kind == "SqliteEventLogStorage" and _has_methods(log, _SQLITE_METHODS):
        _OpenShards(log)
        instance._get_event_batch_size = lambda: _EVENTS_AT_ONCE
    elif kind == "PostgresEventLogStorage" and _has_methods(log, _POSTGRES_METHODS):
        # A connection lasts only seconds, so that few are left over from before a restart of the server.
        log.optimize_for_webserver(statement_timeout=0, pool_recycle=5, max_overflow=-1)
    else:
        return False
    for name in filter(functools.partial(hasattr, log), _SCHEMA_QUESTIONS):
        setattr(log, name, _remembering_yes(getattr(log, name)))
    for name, quick in _QUICK_READS.items():
        if _has_methods(log, {name: list(inspect.signature(quick).parameters)[1:]}):
            setattr(log, name, _preferring(functools.partial(quick, log), getattr(log, name)))
    return True


def _all_keys(log: Any, partitions_def_name: str) -> Any:
    with log.index_connection() as connection:
        query = sa.text(_ALL_KEYS[connection.dialect.name])
        return json.loads(connection.scalar(query, {"name": partitions_def_name}) or "[]")


def _existing_keys(log: Any, partitions_def_name: str, partition_keys: Sequence[str]) -> Any:
    if len(partition_keys) < _FEW_KEYS:
        return None
    return set(partition_keys).intersection(_all_keys(log, partitions_def_name))


def _still_planned(log: Any, asset_key: dg.AssetKey, after_storage_id: int | None = None) -> Any:
    """The run and the event of each partition that was planned and not materialized since."""
    key = {"key": asset_key.to_string()}
    with log.index_connection() as connection:
        details = connection.scalar(
            sa.text("SELECT asset_details FROM asset_keys WHERE asset_key = :key"), key
        )
        if after_storage_id is not None or details:  # Few events, or an asset that was wiped.
            return None
        rows = connection.execute(sa.text(_STILL_PLANNED), key)
        return {partition: (run_id, number) for partition, run_id, number in rows}


# After any new key, an asset's page works out the status of every partition again.
_QUICK_READS: dict[str, Callable[..., Any]] = {
    "get_dynamic_partitions": _all_keys,
    "get_existing_dynamic_partitions": _existing_keys,
    "get_latest_asset_partition_materialization_attempts_without_materializations": _still_planned,
}


def _preferring(quick: Callable[..., Any], usual: Callable[..., Any]) -> Callable[..., Any]:
    """`usual` answers where `quick` returns None, or finds that the tables have changed."""

    def read(*args: Any, **kwargs: Any) -> Any:
        with suppress(sa.exc.DBAPIError):
            answer = quick(*args, **kwargs)
            if answer is not None:
                return answer
        return usual(*args, **kwargs)

    return read


def _has_methods(log: Any, parameters: dict[str, list[str]]) -> bool:
    return all(
        hasattr(log, name) and list(inspect.signature(getattr(log, name)).parameters) == expected
        for name, expected in parameters.items()
    )


def _remembering_yes(question: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """A migration only adds tables and columns. The argument is a name, or else a connection."""
    granted = set()

    def ask(subject: Any) -> bool:
        key = None
        if isinstance(subject, str):
            key = subject
        if key not in granted and question(subject):
            granted.add(key)
        return key in granted

    return ask


class _OpenShards:
    """Keeps a SQLite event log's connections open, and writes the events of partitions in bulk."""

    def __init__(self, log: Any) -> None:
        self._log = log
        self._connect, self._store_event, self._dispose = log._connect, log.store_event, log.dispose
        self._engines: dict[str, sa.Engine] = {}
        self._insert: Any = None
        self._lock = threading.RLock()
        log._connect, log.dispose = self.connect, self.dispose
        log.store_event, log.store_event_batch = lambda event: self.store([event]), self.store

    @contextmanager
    def connect(self, shard: str) -> Iterator[sa.Connection]:
        with self._lock:
            self._engines[shard] = engine = self._engines.pop(shard, None) or self._open(shard)
            if len(self._engines) > _OPEN_SHARDS:
                self._engines.pop(next(iter(self._engines))).dispose()
            with engine.begin() as connection:
                yield connection

    def store(self, events: Sequence[dg.EventLogEntry]) -> None:
        for (run_id, kind, _), group in itertools.groupby(events, _likeness):
            if run_id and kind in _PER_PARTITION:
                self._store_alike(list(group))
            else:
                for event in group:
                    self._store_event(event)
            # A run's page follows this file, which an open connection leaves alone as it writes ahead.
            os.utime(self._log.path_for_shard(run_id))

    def dispose(self) -> None:
        with self._lock:
            while self._engines:
                self._engines.popitem()[1].dispose()
        self._dispose()

    def _store_alike(self, events: list[dg.EventLogEntry]) -> None:
        log, last = self._log, events[-1]
        if self._insert is None:
            self._insert = log.prepare_insert_event(last).table.insert()
        rows = [log._event_to_row(event) for event in events]
        with log.run_connection(last.run_id) as connection:
            connection.execute(self._insert, rows)
        with log.index_connection() as connection:
            ids = [connection.execute(self._insert, row).lastrowid for row in rows]
        log.store_asset_event_tags(events, ids)
        if last.dagster_event_type != dg.DagsterEventType.ASSET_OBSERVATION:
            log.store_asset_event(last, ids[-1])  # The asset's own row holds only its latest run and result.

    def _open(self, shard: str) -> sa.Engine:
        with self._connect(shard):  # It creates the tables.
            pass
        engine = sa.create_engine(
            self._log.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_TIMEOUT_S}
        )
        # In WAL mode a power cut can then lose the last events, but not damage the file.
        sa.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = NORMAL"))
        return engine


def _likeness(event: dg.EventLogEntry) -> tuple[str, dg.DagsterEventType | None, dg.AssetKey | None]:
    return event.run_id, event.dagster_event_type, event.dagster_event and event.dagster_event.asset_key
