"""Graphs into the database and out of it. The caller owns the transaction: nothing here commits."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from numpy.typing import ArrayLike

from disco_core.graph.rows import insert_rows, select_rows
from disco_core.graph.schema import graph_tables, utc_now
from disco_core.storage.sql import lock
from disco_core.tables.arrays import Indices, positions, text_array, to_arrow, to_numpy

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from disco_core.graph.core import Graph


def create_scenario(
    session: Session | sa.Connection,
    scenario_id: str,
    vertex_keys: ArrayLike,
    *,
    description: str | None = None,
    replace: bool = False,
    chunk_size: int = 10_000,
) -> str:
    """Stores a scenario whose vertex i has the i-th key, and returns its id. The caller commits.

    Raises ValueError for a repeated key, and for an id that is taken, unless `replace` is true.
    """
    keys = [str(key) for key in np.asarray(vertex_keys, object)]
    if len(set(keys)) < len(keys):
        raise ValueError(f'The vertex key "{Counter(keys).most_common(1)[0][0]}" is repeated.')
    connection = lock_scenario(session, scenario_id)
    if find_scenario(connection, scenario_id):
        if not replace:
            raise ValueError(f'Scenario "{scenario_id}" already exists.')
        delete_scenario(connection, scenario_id)
    tables = graph_tables(connection)
    row = {"scenario_id": scenario_id, "created_at": utc_now(), "description": description}
    connection.execute(tables.scenarios.insert(), row)
    rows = pa.table({"index": to_arrow(np.arange(len(keys))), "key": text_array(keys)})
    for start in range(0, len(keys), chunk_size):
        insert_rows(connection, tables.vertices, rows.slice(start, chunk_size), scenario_id=scenario_id)
    return scenario_id


def delete_scenario(session: Session | sa.Connection, scenario_id: str) -> None:
    """Removes all that the `graph` schema holds of a scenario, if anything. The caller commits.

    A model's own tables are left alone.
    """
    connection = lock_scenario(session, scenario_id)
    _clear(connection, scenario_id, *reversed(graph_tables(connection).metadata.sorted_tables))


def store_graph(
    session: Session | sa.Connection, graph: Graph, *, store_edges: bool = True, store_labels: bool = True
) -> None:
    """Replaces the edges of the graph's scenario, and its labels if it has any. The caller commits.

    Raises ValueError unless `create_scenario` made the scenario with as many vertices, and for a label
    with no type and value.
    """
    scenario_id = graph.scenario_id
    connection = lock_scenario(session, scenario_id)
    tables = graph_tables(connection)
    stored = _num_vertices(connection, scenario_id)
    if stored != graph.num_vertices:
        raise ValueError(f'Scenario "{scenario_id}" has {stored} vertices, the graph {graph.num_vertices}.')
    if store_labels and len(graph.label_meta) < graph.num_labels:
        raise ValueError("Each column of the label matrix needs a type and a value to be stored.")
    if store_edges:
        _clear(connection, scenario_id, tables.edges)
        set_num_layers(connection, scenario_id, len(graph.layers))
        for number, layer in enumerate(graph.layers):
            sources, targets, weights = layer.to_coo(np.float64)
            rows = {"source_index": sources, "target_index": targets, "weight": weights}
            rows["layer_idx"] = np.full(len(sources), number)
            insert_rows(connection, tables.edges, pa.table(rows), scenario_id=scenario_id)
    if store_labels and graph.label_matrix is not None and graph.num_labels:
        _clear(connection, scenario_id, tables.vertex_labels, tables.labels)
        labels = pa.table(list(zip(*graph.label_meta.values(), strict=True)), ["type", "value"])
        insert_labels(connection, scenario_id, labels, *graph.label_matrix.to_coo()[:2])


def load_graph_for_scenario(session: Session | sa.Connection, scenario_id: str) -> Graph:
    """The stored graph with its labels and no mask. An unknown id is a ValueError."""
    import graphblas as gb  # Saving a scenario needs none of it.

    from disco_core.graph.core import Graph

    connection = _connection(session)
    num_vertices = _num_vertices(connection, scenario_id)
    edges = select_scenario(connection, graph_tables(connection).edges, scenario_id)
    layer, sources, targets, weights = (column.to_numpy() for column in edges.columns[:4])
    scenario = find_scenario(connection, scenario_id)
    numbers = {*range((scenario and scenario.num_layers) or 0), *np.unique(layer).tolist()}
    layers = {n: (sources[layer == n], targets[layer == n], weights[layer == n]) for n in numbers}
    graph = Graph.from_edges(layers, num_vertices=num_vertices, scenario_id=scenario_id)
    labels, vertices, indices = select_labels(connection, scenario_id)
    if len(labels):
        matrix = gb.Matrix.from_coo(vertices, indices, True, nrows=num_vertices, ncols=len(labels))
        graph.set_labels(matrix, dict(enumerate(zip(*labels.to_pydict().values(), strict=True))))
    return graph


def lock_scenario(session: Session | sa.Connection, scenario_id: str) -> sa.Connection:
    """The session's connection, once it is the only writer of the scenario."""
    connection = _connection(session)
    lock(connection, f"scenario {scenario_id}")
    return connection


def find_scenario(connection: sa.Connection, scenario_id: str) -> sa.Row[Any] | None:
    """The scenario's row in `graph.scenarios`, if it has one."""
    scenarios = graph_tables(connection).scenarios
    return connection.execute(scenarios.select().filter_by(scenario_id=scenario_id)).first()


def set_num_layers(connection: sa.Connection, scenario_id: str, num_layers: int) -> None:
    """Stores how many layers a scenario has, which its edges cannot tell if one is empty."""
    scenarios = graph_tables(connection).scenarios
    connection.execute(scenarios.update().filter_by(scenario_id=scenario_id).values(num_layers=num_layers))


def select_scenario(connection: sa.Connection, table: sa.Table, scenario_id: str) -> pa.Table:
    """A scenario's rows of any table, without the id, in no particular order."""
    columns = [column for column in table.c if column.name != "scenario_id"]
    return select_rows(connection, sa.select(*columns).where(table.c.scenario_id == scenario_id))


def insert_labels(
    connection: sa.Connection, scenario_id: str, labels: pa.Table, vertices: Indices, indices: Indices
) -> None:
    """Stores the labels, rows of (type, value), and that each of `vertices` has the one at its index."""
    tables = graph_tables(connection)
    insert_rows(connection, tables.labels, labels, scenario_id=scenario_id)
    # The database numbers labels in the order of their insertion.
    ids = connection.scalars(sa.select(tables.labels.c.id).filter_by(scenario_id=scenario_id))
    label_ids = np.sort(np.fromiter(ids, np.int64))[indices]
    rows = pa.table({"vertex_index": to_arrow(vertices), "label_id": to_arrow(label_ids)})
    insert_rows(connection, tables.vertex_labels, rows.sort_by("vertex_index"), scenario_id=scenario_id)


def select_labels(connection: sa.Connection, scenario_id: str) -> tuple[pa.Table, Indices, Indices]:
    """The (labels, vertices, indices) that `insert_labels` stored."""
    tables = graph_tables(connection)
    labels = select_scenario(connection, tables.labels, scenario_id).sort_by("id")
    rows = select_scenario(connection, tables.vertex_labels, scenario_id)
    indices = positions(rows["label_id"], labels["id"])
    if (indices < 0).any():
        raise ValueError(f'A vertex of scenario "{scenario_id}" has a label that is not in {tables.labels}.')
    return labels.drop_columns("id"), to_numpy(rows["vertex_index"]), indices


def _num_vertices(connection: sa.Connection, scenario_id: str) -> int:
    if not find_scenario(connection, scenario_id):
        raise ValueError(f'There is no scenario "{scenario_id}"; create_scenario makes one.')
    vertices = graph_tables(connection).vertices
    last = connection.scalar(sa.select(sa.func.max(vertices.c["index"])).filter_by(scenario_id=scenario_id))
    if last is None:
        return 0
    return int(last) + 1


def _clear(connection: sa.Connection, scenario_id: str, *tables: sa.Table) -> None:
    for table in tables:
        connection.execute(table.delete().filter_by(scenario_id=scenario_id))


def _connection(session: Session | sa.Connection) -> sa.Connection:
    if isinstance(session, sa.Connection):
        return session
    return session.connection()
