"""Reads the tables that a model needs from a source, and checks them against each other."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.graph.arrays import Indices, blanks, positions, text_array, to_numpy
from disco_core.kernel.topology import Topology
from disco_core.model.spec import ModelSpec
from disco_core.scenario.columns import Column
from disco_core.scenario.files import Source
from disco_core.scenario.grids import squash
from disco_core.scenario.sheets import Sheet

_ENDS = (Column("source_key"), Column("target_key"))


def checked_tables(spec: ModelSpec, source: Source, needs_edges: bool) -> dict[str, pa.Table]:
    """The scenario's tables. Raises InputError with every problem."""
    vertices = _vertices(spec, source)
    if not source.has("edges") and not (needs_edges and len(vertices) > 1):
        edges = _edges(
            spec, Source(source.path, {"edges": {"simproc": [], "source_key": [], "target_key": []}})
        )
    else:
        edges = _edges(spec, source)
    pairs = _pairs(edges, vertices)
    edges.require_unique("simproc", "source_key", "target_key")
    sheets = {"vertices": vertices, "edges": edges}
    for name in (*spec.node_tables, *spec.tables):
        sheets[name] = sheet = source.read(name, [Column("key")], others=True)
        sheet.lookup("key", vertices, "key")
        if name in spec.node_tables:
            sheet.require_unique("key")
    for name in spec.edge_tables:
        sheets[name] = _edge_data(spec, source, name, vertices, edges, pairs)
    if source.problems:
        source.problems += _cycles(spec, vertices, edges, pairs)
    source.raise_problems()
    if blanks(edges.columns["min_delay"]).all():
        del edges.columns["min_delay"]
    return {name: sheet.table for name, sheet in sheets.items()}


def _vertices(spec: ModelSpec, source: Source) -> Sheet:
    labels = {label for node_type in spec.node_types.values() for label in node_type.distinct_nodes}
    own = [Column("key"), _one_of("node_type", list(spec.node_types))]
    names = {squash(label): label for label in sorted(labels) if squash(label) not in ("key", "nodetype")}
    vertices = source.read("vertices", own + [Column(name, "label", False) for name in names.values()], True)
    vertices.require_unique("key")
    if vertices.is_whole and not len(vertices):
        source.problems.append(f"{vertices.place} has no rows; a scenario needs at least one vertex.")
    node_types = vertices["node_type"]
    for name, node_type in spec.node_types.items():
        for label in filter(None, (names.get(squash(label)) for label in node_type.distinct_nodes)):
            unlabelled = (node_types == name) & blanks(vertices.columns[label])
            why = f"model.yml groups {name} vertices into nodes by it"
            if label in vertices:
                vertices.reject(unlabelled, label, why)
            elif unlabelled.any():
                source.problems.append(f'{vertices.place}: the column "{label}" is missing; {why}.')
    if (load := vertices.columns.get("load")) is not None and not pa.types.is_string(load.type):
        loads = to_numpy(load)
        vertices.reject((loads < 0) | np.isinf(loads), "load", "it must be a number, 0 or more")
    return vertices


def _edges(spec: ModelSpec, source: Source) -> Sheet:
    columns = [
        _one_of("simproc", list(spec.simprocs)),
        *_ENDS,
        Column("weight", "number", required=False, default=1.0),
        Column("min_delay", "number", required=False, minimum=0),
    ]
    return source.read("edges", columns, others=True)


def _one_of(name: str, choices: list[str]) -> Column:
    """A column that may be left out where there is nothing to choose."""
    return Column(name, choices=choices) if choices[1:] else Column(name, "text", False, choices[0], choices)


def _pairs(sheet: Sheet, vertices: Sheet) -> Indices:
    """A number for each row's source and target; -1 if either is unknown."""
    source, target = (sheet.lookup(end.name, vertices, "key").astype(np.int64) for end in _ENDS)
    return np.where((source < 0) | (target < 0), -1, source * len(vertices) + target)


def _edge_data(
    spec: ModelSpec, source: Source, name: str, vertices: Sheet, edges: Sheet, pairs: Indices
) -> Sheet:
    simprocs = [simproc for simproc in spec.simprocs if spec.edge_table_of(simproc) == name]
    sheet = source.read(name, _ENDS, others=True)
    described = _pairs(sheet, vertices)
    sheet.require_unique("source_key", "target_key")
    if edges.is_whole:
        served = pairs[positions(edges.columns["simproc"], text_array(simprocs)) >= 0]
        why = f"{edges.place} has no such edge in {' or '.join(simprocs)}"
        sheet.reject((described >= 0) & ~np.isin(described, served), "target_key", why)
    return sheet


def _cycles(spec: ModelSpec, vertices: Sheet, edges: Sheet, pairs: Indices) -> Iterator[str]:
    """Partitioning finds every cycle, but needs valid tables. Those among one-vertex nodes need not wait."""
    single = [name for name, each in spec.node_types.items() if "key" in map(squash, each.distinct_nodes)]
    is_node = positions(vertices.columns["node_type"], text_array(single)) >= 0
    layers = positions(edges.columns["simproc"], text_array(list(spec.simprocs)))
    for layer, (name, simproc) in enumerate(spec.simprocs.items()):
        source, target = np.divmod(np.unique(pairs[(layers == layer) & (pairs >= 0)]), len(vertices) or 1)
        links = is_node[source] & is_node[target] & (source != target)
        if links.any() and not simproc.cyclic:
            delays = np.zeros(links.sum())
            try:
                Topology.build(
                    vertices["key"].tolist(), [name], [False], source[links], target[links], delays
                )
            except InputError as error:
                yield f"{edges.place}: {error}"
