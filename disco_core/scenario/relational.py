"""A scenario's vertices and edges as rows of the `graph` schema, and back.

The rows are the only copy, so what someone changes in them is what the next run sees.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from disco_core.graph.rows import insert_rows
from disco_core.graph.schema import graph_tables
from disco_core.graph.store import insert_labels, select_labels, select_scenario, set_num_layers
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import Groups, contiguous, positions, take, text_array, to_arrow, to_numpy
from disco_core.tables.columns import inferred

_EDGE_COLUMNS = {"simproc", "source_key", "target_key", "weight", "min_delay"}
_BATCH_EDGES = 1_000_000


def remainder(scenario: Scenario) -> Scenario:
    """What the rows cannot hold: the labels' types, the edges' further columns and the data tables."""
    vertices, edges = scenario.tables["vertices"], scenario.tables["edges"]
    further = edges.select([name for name in edges.column_names if name not in _EDGE_COLUMNS])
    return Scenario(scenario.simprocs, {**scenario.tables, "vertices": vertices[:0], "edges": further})


def write_labels(connection: sa.Connection, scenario_id: str, vertices: pa.Table) -> None:
    """Each column but the key is a type of label."""
    labels: list[pa.Table] = []
    carriers, indices = [], []
    for name in (name for name in vertices.column_names if name != "key"):
        encoded = contiguous(vertices[name]).cast(pa.string()).dictionary_encode()
        codes, values = to_numpy(encoded.indices, -1), encoded.dictionary
        carriers.append(np.flatnonzero(codes >= 0))
        indices.append(codes[carriers[-1]] + sum(map(len, labels)))
        labels.append(pa.table({"type": text_array([name] * len(values)), "value": values}))
    insert_labels(
        connection, scenario_id, pa.concat_tables(labels), np.concatenate(carriers), np.concatenate(indices)
    )


def write_edges(connection: sa.Connection, scenario_id: str, scenario: Scenario) -> None:
    edges, (layer, source, target) = scenario.tables["edges"], scenario.edge_index
    set_num_layers(connection, scenario_id, len(scenario.simprocs))
    # In the order of the primary key, each row is appended to the index and none is fitted in.
    size = len(scenario.tables["vertices"])
    order = np.argsort((layer.astype(np.int64) * size + source) * size + target)
    indices = {"layer_idx": layer, "source_index": source, "target_index": target}
    for start in range(0, len(order), _BATCH_EDGES):
        batch = order[start : start + _BATCH_EDGES]
        rows = {name: to_arrow(values[batch]) for name, values in indices.items()}
        rows |= {
            name: take(edges[name], batch) for name in ("weight", "min_delay") if name in edges.schema.names
        }
        rows["position"] = to_arrow(batch)
        insert_rows(connection, graph_tables(connection).edges, pa.table(rows), scenario_id=scenario_id)


def read_graph(
    connection: sa.Connection, scenario_id: str, simprocs: Sequence[str], saved: Scenario | None
) -> dict[str, pa.Table]:
    """The vertices and the edges: in their files' order given the `saved` remainder, and else by key."""
    tables = graph_tables(connection)
    vertices = select_scenario(connection, tables.vertices, scenario_id).sort_by("index" if saved else "key")
    texts = _label_columns(connection, scenario_id, vertices)
    labels = {
        field.name: texts.pop(field.name, pa.nulls(len(vertices))).cast(field.type)
        for field in (saved.tables["vertices"].drop_columns("key").schema if saved else ())
    }
    labels |= {name: _typed_label(name, values) for name, values in texts.items()}
    if "key" in labels:
        raise ValueError('"key" cannot be a type of label.')
    edges = select_scenario(connection, tables.edges, scenario_id)
    if saved:
        further = saved.tables["edges"]
    else:
        further = pa.table({})
    return {
        "vertices": pa.table({"key": vertices["key"], **labels}),
        "edges": _edges_by_key(edges, vertices, simprocs, further),
    }


def _label_columns(connection: sa.Connection, scenario_id: str, vertices: pa.Table) -> dict[str, pa.Array]:
    labels, carriers, indices = select_labels(connection, scenario_id)
    rows = positions(to_arrow(carriers), vertices["index"])
    if (rows < 0).any():
        raise ValueError(f"vertex {carriers[rows < 0][0]} has a label, but does not exist.")
    types = contiguous(labels["type"]).dictionary_encode()
    by_type, columns = Groups(to_numpy(types.indices)[indices], len(types.dictionary)), {}
    for code, name in enumerate(types.dictionary.to_pylist()):
        own, chosen = by_type[code], np.full(len(vertices), -1)
        chosen[rows[own]] = indices[own]
        twice = own[chosen[rows[own]] != indices[own]]
        if twice.size:
            raise ValueError(f'vertex "{vertices["key"][rows[twice[0]]]}" has two labels of type "{name}".')
        columns[name] = take(labels["value"], chosen)
    return columns


def _typed_label(name: str, texts: pa.Array) -> pa.Array:
    """Numbers, unless reading them so would respell a label that may name a node."""
    values = inferred(texts)
    if name == "load" or values.cast(pa.string()).equals(texts):
        return values
    return texts


def _edges_by_key(
    edges: pa.Table, vertices: pa.Table, simprocs: Sequence[str], further: pa.Table
) -> pa.Table:
    layer = to_numpy(edges["layer_idx"])
    beyond = layer[(layer < 0) | (layer >= len(simprocs))]
    if beyond.size:
        raise ValueError(f"an edge is in layer {beyond[0]}, but the simprocs are {', '.join(simprocs)}.")
    source, target = (positions(edges[end], vertices["index"]) for end in ("source_index", "target_index"))
    position = to_numpy(edges["position"], -1)
    order = np.lexsort((target, source, layer, position, position < 0))
    columns = {
        "simproc": take(text_array(simprocs), layer[order]),
        "source_key": take(vertices["key"], source[order]),
        "target_key": take(vertices["key"], target[order]),
        "weight": take(edges["weight"], order),
    }
    if edges["min_delay"].null_count < len(edges):
        columns["min_delay"] = take(edges["min_delay"], order)
    return pa.table(columns | {name: take(further[name], position[order]) for name in further.column_names})
