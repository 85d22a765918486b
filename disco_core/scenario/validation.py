"""Reads the tables that a model needs from a source, and checks them against each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.kernel.topology import Topology
from disco_core.model.spec import ModelSpec
from disco_core.scenario.nodes import group_vertices
from disco_core.tables.arrays import Indices, Mask, blanks, positions, text_array, to_numpy
from disco_core.tables.columns import Column, plain_array
from disco_core.tables.sheets import Sheet
from disco_core.tables.source import Source
from disco_core.tables.spellings import commonest_spellings
from disco_core.tables.text import squash

_ENDS = (Column("source_key"), Column("target_key"))

EdgeIndex = tuple[Indices, Indices, Indices]


class Network(NamedTuple):
    """The vertices and the edges, which the data tables refer to."""

    vertices: Sheet
    edges: Sheet
    edge_index: EdgeIndex
    """Each edge's layer, source and target."""


def checked_tables(spec: ModelSpec, source: Source, needs_edges: bool) -> tuple[dict[str, pa.Table], Network]:
    """The model's tables. Raises InputError with every problem."""
    vertices = _vertices(spec, source)
    if not source.has("edges") and not (needs_edges and len(vertices) > 1):
        titles = ("simproc", "source_key", "target_key", *spec.columns.get("edges", ()))
        edges = _edges(spec, Source(source.path, {"edges": {title: [] for title in titles}}))
    else:
        edges = _edges(spec, source)
    layer = positions(edges.columns["simproc"], text_array(list(spec.simprocs)))
    network = Network(vertices, edges, (layer, *_ends(edges, vertices)))
    edges.require_unique("simproc", "source_key", "target_key")
    sheets = {"vertices": vertices, "edges": edges}
    present = vertices.columns["node_type"].unique().to_pylist()
    needed = {kind.node_data_table for name, kind in spec.node_types.items() if name in present}
    node_tables = [
        name for name in spec.node_tables if name in needed or source.has(name) or not len(vertices)
    ]
    for name in (*node_tables, *spec.tables, *filter(source.has, spec.optional_tables), *spec.edge_tables):
        sheets[name] = data_sheet(spec, source, name, network)
    if source.problems:
        source.problems += _cycles(spec, vertices, edges.place, network.edge_index)
    source.raise_problems()
    if blanks(edges.columns["min_delay"]).all():
        del edges.columns["min_delay"]
    return {name: sheet.table for name, sheet in sheets.items()}, network


def data_sheet(spec: ModelSpec, source: Source, name: str, network: Network) -> Sheet:
    """A table about the network's vertices or edges. What is wrong with it goes to the source's problems."""
    if name in spec.edge_tables:
        return _edge_data(spec, source, name, *network)
    sheet = _read(spec, source, name, [Column("key")])
    sheet.lookup("key", network.vertices, "key")
    if name in spec.node_tables:
        sheet.require_unique("key")
    return sheet


def _read(spec: ModelSpec, source: Source, table: str, own: Sequence[Column]) -> Sheet:
    """All of a table's columns: the engine's own, those that model.yml declares, and the rest."""
    columns = {squash(column.name): column for column in own}
    for name, each in spec.columns.get(table, {}).items():
        required = each.required
        if required is None:
            required = each.default is None
        columns[squash(name)] = Column(name, required=required, **each.model_dump(exclude={"required"}))
    sheet = source.read(table, list(columns.values()), others=True)
    for name in spec.columns.get(table, ()):
        sheet.columns[name] = plain_array(sheet.columns[name], typed=True)
    return sheet


def _vertices(spec: ModelSpec, source: Source) -> Sheet:
    labels = {label for node_type in spec.node_types.values() for label in node_type.distinct_nodes}
    own = [Column("key"), _one_of("node_type", list(spec.node_types))]
    names = {squash(label): label for label in sorted(labels) if squash(label) not in ("key", "nodetype")}
    names |= {squash(name): name for name in spec.columns.get("vertices", ()) if squash(name) in names}
    vertices = _read(
        spec, source, "vertices", own + [Column(name, "label", False) for name in names.values()]
    )
    vertices.require_unique("key")
    if vertices.is_whole and not len(vertices):
        source.problems.append(f"{vertices.place} has no rows; a scenario needs at least one vertex.")
    if source.is_from_user and not spec.scenario_reader:
        _unify_labels(vertices, list(names.values()))
    node_types = vertices["node_type"]
    for name, node_type in spec.node_types.items():
        for label in filter(None, (names.get(squash(label)) for label in node_type.distinct_nodes)):
            unlabelled = (node_types == name) & blanks(vertices.columns[label])
            why = f"model.yml groups {name} vertices into nodes by it"
            if label in vertices:
                vertices.reject(unlabelled, label, why)
            elif unlabelled.any():
                source.problems.append(f'{vertices.place}: the column "{label}" is missing; {why}.')
    load = vertices.columns.get("load")
    if load is not None and not pa.types.is_string(load.type):
        loads = to_numpy(load)
        vertices.reject((loads < 0) | np.isinf(loads), "load", "it must be a number, 0 or more")
    return vertices


def _unify_labels(vertices: Sheet, labels: list[str]) -> None:
    """The region North is the region north, and so is one node with it."""
    for label in labels:
        if pa.types.is_string(vertices.columns[label].type):
            counted = vertices.columns[label].drop_null().value_counts()
            counts = dict(zip(*(part.to_pylist() for part in counted.flatten()), strict=True))
            vertices.respell(label, commonest_spellings(counts))


def _edges(spec: ModelSpec, source: Source) -> Sheet:
    columns = [
        _one_of("simproc", list(spec.simprocs)),
        *_ENDS,
        Column("weight", "number", required=False, default=1.0),
        Column("min_delay", "duration", required=False, minimum=0),
    ]
    return _read(spec, source, "edges", columns)


def _one_of(name: str, choices: list[str]) -> Column:
    """A column that may be left out where there is nothing to choose."""
    if len(choices) > 1:
        return Column(name, choices=choices)
    return Column(name, "text", False, choices[0], choices)


def _ends(sheet: Sheet, vertices: Sheet) -> tuple[Indices, Indices]:
    return sheet.lookup("source_key", vertices, "key"), sheet.lookup("target_key", vertices, "key")


def _pairs(source: Indices, target: Indices, count: int) -> Indices:
    """A number for each source and target; -1 if either is unknown."""
    return np.where((source < 0) | (target < 0), -1, source.astype(np.int64) * count + target)


def _edge_data(
    spec: ModelSpec, source: Source, name: str, vertices: Sheet, edges: Sheet, index: EdgeIndex
) -> Sheet:
    simprocs = [simproc for simproc in spec.simprocs if spec.edge_table_of(simproc) == name]
    sheet = _read(spec, source, name, _ENDS)
    described = _pairs(*_ends(sheet, vertices), len(vertices))
    sheet.require_unique("source_key", "target_key")
    if edges.is_whole:
        served = _pairs(*index[1:], len(vertices))[
            positions(edges.columns["simproc"], text_array(simprocs)) >= 0
        ]
        why = f"{edges.place} has no such edge in {' or '.join(simprocs)}"
        sheet.reject((described >= 0) & ~np.isin(described, served), "target_key", why)
    return sheet


def _cycles(spec: ModelSpec, vertices: Sheet, place: str, index: EdgeIndex) -> list[str]:
    """Partitioning finds cycles, but needs valid tables. This looks among the rows that are sound."""
    sound = ~blanks(vertices.columns["key"])
    sound &= np.logical_or.reduce([_is_grouped(spec, vertices, name) for name in spec.node_types])
    if not sound.any():
        return []
    try:
        nodes, _, sound_nodes = group_vertices(spec, vertices.filter(sound).table)
    except InputError as error:
        return [f"{vertices.place}: {problem}" for problem in error.problems]
    node = np.full(len(vertices) + 1, -1)  # The last is for an unknown key.
    node[np.flatnonzero(sound)] = sound_nodes
    layer, source, target = index[0], node[index[1]], node[index[2]]
    kept = (layer >= 0) & (source >= 0) & (target >= 0) & (source != target)
    source, target = ((layer * len(nodes) + end)[kept] for end in (source, target))
    cyclic = [simproc.cyclic for simproc in spec.simprocs.values()]
    try:
        Topology.build(nodes, list(spec.simprocs), cyclic, source, target, np.zeros(len(source)))
    except InputError as error:
        return [f"{place}: {problem}" for problem in error.problems]
    return []


def _is_grouped(spec: ModelSpec, vertices: Sheet, node_type: str) -> Mask:
    """The vertices of a type that have all the labels that tell their node."""
    labels = set(map(squash, spec.node_types[node_type].distinct_nodes))
    labelled = [~blanks(column) for name, column in vertices.columns.items() if squash(name) in labels]
    return np.asarray(np.logical_and.reduce([vertices["node_type"] == node_type, *labelled]))
