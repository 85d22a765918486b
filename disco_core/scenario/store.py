"""Scenarios by id, in SQLite or Postgres."""

from __future__ import annotations

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from disco_core.errors import InputError, suggestion
from disco_core.graph.schema import create_graph_schema, graph_tables
from disco_core.graph.store import (
    create_scenario,
    delete_scenario,
    find_scenario,
    lock_scenario,
    select_scenario,
)
from disco_core.model.interface import Model
from disco_core.model.orm import data_keys, load_orm
from disco_core.scenario.relational import read_graph, remainder, write_edges, write_labels
from disco_core.scenario.scenario import Scenario
from disco_core.storage.sql import open_engine, snapshot, transaction
from disco_core.tables.arrays import to_arrow, to_numpy

_VALID_ID = re.compile(r"[^\x00\ud800-\udfff]{1,200}")
_ORIGIN = "/origin"  # No table of a model can have this name.
_PART_BYTES = 16 << 20  # Either database limits the size of one value.


class Listing(NamedTuple):
    scenario_id: str
    created_at: datetime
    description: str | None
    num_vertices: int
    num_edges: int


class ScenarioStore:
    """Scenarios by id, in the SQLite or Postgres database at `url`, whose schema it creates or upgrades.

    Each method is one transaction, and any number of threads and processes may call them at once. A bad
    URL is an InputError, and a database that fails a StorageError.

    The store writes only to the `graph` schema. A scenario that was made there with `create_scenario` and
    `store_graph` takes its data from the model's own tables.
    """

    def __init__(self, url: str) -> None:
        self._engine = open_engine(url)
        self._tables = graph_tables(self._engine)
        create_graph_schema(self._engine)

    def save(
        self, scenario_id: str, scenario: Scenario, model: Model | None = None, replace: bool = False
    ) -> None:
        """Stores all of the scenario or none of it. The model is only noted, for `list`.

        Raises InputError for an id that is not 1 to 200 characters, or is taken while `replace` is false.
        """
        if not _VALID_ID.fullmatch(scenario_id):
            raise InputError(f"A scenario's id is text of 1 to 200 characters, unlike {scenario_id!r:.80}.")
        vertices, rest = (
            scenario.tables["vertices"],
            _with_origin(remainder(scenario), scenario.origin).to_bytes(),
        )
        description = None
        if model:
            description = f"for {model.spec.name or model.folder.name}"
        with transaction(self._engine) as connection:
            if find_scenario(lock_scenario(connection, scenario_id), scenario_id) and not replace:
                raise InputError(f'The scenario "{scenario_id}" exists. Replace it, or choose another id.')
            keys = vertices["key"].to_pylist()
            create_scenario(connection, scenario_id, keys, description=description, replace=True)
            write_labels(connection, scenario_id, vertices)
            write_edges(connection, scenario_id, scenario)
            _write_blob(connection, self._tables.data_tables, scenario_id, rest)

    def load(self, scenario_id: str, model: Model | None = None) -> Scenario:
        """The scenario as it is at one moment, validated for the model.

        One that `save` stored can be loaded without a model, and is then not validated. Raises InputError
        if it is unknown or damaged, does not suit the model, or needs a model and has none.
        """
        name = f'Scenario "{scenario_id}"'
        with snapshot(self._engine) as connection:
            self._require(connection, scenario_id)
            rest = _read_blob(connection, self._tables.data_tables, scenario_id)
            if rest is None:
                saved = None
            else:
                saved = Scenario.from_bytes(rest)
            try:
                if saved:
                    simprocs, tables = saved.simprocs, dict(saved.tables)
                elif model:
                    simprocs, tables = (
                        tuple(model.spec.simprocs),
                        _model_tables(connection, scenario_id, model),
                    )
                else:
                    raise InputError(f"{name} keeps its data in a model's own tables. Name that model.")
                tables |= read_graph(connection, scenario_id, simprocs, saved)
            except (ValueError, pa.ArrowTypeError) as error:
                raise InputError(f"{name} is damaged: {error}") from None
        origin = tables.pop(_ORIGIN, None)
        if model:
            scenario = Scenario.from_tables(model, tables, name)
        else:
            scenario = Scenario(simprocs, tables)
        if origin is None:
            scenario.origin = b""
        else:
            scenario.origin = to_numpy(origin["bytes"]).tobytes()
        return scenario

    def has(self, scenario_id: str) -> bool:
        """Whether a scenario of this id is stored."""
        with transaction(self._engine) as connection:
            return _exists(connection, scenario_id)

    def list(self) -> list[Listing]:
        """The scenarios in order of id. Times are in UTC."""
        scenarios = self._tables.scenarios.c
        sizes = (
            sa.select(sa.func.count()).where(table.c.scenario_id == scenarios.scenario_id).scalar_subquery()
            for table in (self._tables.vertices, self._tables.edges)
        )
        query = sa.select(scenarios.scenario_id, scenarios.created_at, scenarios.description, *sizes)
        with transaction(self._engine) as connection:
            return sorted(Listing(*row) for row in connection.execute(query))

    def delete(self, scenario_id: str) -> None:
        """Removes the scenario, and leaves a model's own tables alone. An unknown id is an InputError."""
        with transaction(self._engine) as connection:
            self._require(connection, scenario_id)
            delete_scenario(connection, scenario_id)

    def _require(self, connection: sa.Connection, scenario_id: str) -> None:
        if not _exists(connection, scenario_id):
            known = connection.scalars(sa.select(self._tables.scenarios.c.scenario_id))
            raise InputError(f'There is no stored scenario "{scenario_id}".{suggestion(scenario_id, known)}')


def _with_origin(rest: Scenario, origin: bytes) -> Scenario:
    packed = {}
    if origin:
        packed = {_ORIGIN: pa.table({"bytes": to_arrow(np.frombuffer(origin, np.int8))})}
    return Scenario(rest.simprocs, {**rest.tables, **packed})


def _exists(connection: sa.Connection, scenario_id: str) -> bool:
    return bool(_VALID_ID.fullmatch(scenario_id) and find_scenario(connection, scenario_id))


def _model_tables(connection: sa.Connection, scenario_id: str, model: Model) -> dict[str, pa.Table]:
    """Sorted here, where no collation applies: by key, and rows that share a key by their other columns."""
    keys, tables = data_keys(model), {}
    for name, table in load_orm(model, connection).tables.items():
        rows = select_scenario(connection, table, scenario_id)
        others = sorted(set(rows.column_names) - set(keys[name]))
        tables[name] = rows.sort_by([(column, "ascending") for column in keys[name] + others])
    return tables


def _write_blob(connection: sa.Connection, table: sa.Table, scenario_id: str, data: bytes) -> None:
    for part, start in enumerate(range(0, len(data) or 1, _PART_BYTES)):
        packed = pa.compress(data[start : start + _PART_BYTES], "zstd", asbytes=True)
        connection.execute(table.insert(), {"scenario_id": scenario_id, "part": part, "data": packed})


def _read_blob(connection: sa.Connection, table: sa.Table, scenario_id: str) -> bytes | None:
    rows = connection.scalars(
        sa.select(table.c.data).filter_by(scenario_id=scenario_id).order_by(table.c.part)
    )
    parts = [pa.input_stream(pa.py_buffer(packed), "zstd").read() for packed in rows]
    if parts:
        return b"".join(parts)
    return None
