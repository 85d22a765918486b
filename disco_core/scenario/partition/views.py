"""Each node's share of a scenario."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from disco_core.errors import suggestion
from disco_core.model.interface import Model
from disco_core.scenario.data import NodeData, Part, Rows
from disco_core.scenario.given import frames_of
from disco_core.scenario.partition.partitioning import Partitioning
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import Groups, Indices, contiguous, positions, text_array, to_arrow


class NodeViews:
    """A table is indexed once, when a node first asks for it. After that a view costs only its own rows.

    Views are read-only, so they are kept for the next replication.
    """

    def __init__(self, model: Model, scenario: Scenario, partitioning: Partitioning) -> None:
        self._spec = model.spec
        self._scenario = scenario
        self._node_types = partitioning.node_types
        self._vertex_node = partitioning.vertex_node
        self._columns = {
            name: {title: contiguous(table[title]) for title in table.column_names}
            for name, table in scenario.tables.items()
        }
        self._names = text_array(partitioning.topology.nodes)
        self._vertices = Groups(self._vertex_node, len(self._names))
        self.data, self.edges, self.table = cache(self._data), cache(self._edges), cache(self._table)
        self.edge_columns: dict[tuple[int, str, str, str], Any] = {}
        self._edges_by_node = cache(self._group_edges)
        self._rows_by_node = cache(self._group_rows)
        self._row_of_vertex = cache(self._join_vertices)
        self._row_of_edge = cache(self._join_edges)

    @property
    def simprocs(self) -> tuple[str, ...]:
        return self._scenario.simprocs

    def frames(self) -> dict[str, Any]:
        """For a function: the user's tables."""
        return frames_of(self._scenario)

    def _data(self, node: int) -> NodeData:
        vertices = self._vertices[node]
        parts: list[Part] = [(self._columns["vertices"], vertices)]
        table = self._spec.node_types[self._node_types[node]].node_data_table
        if table:
            parts.append((self._data_columns(table), self._row_of_vertex(table)[vertices]))
        return NodeData(parts, self, node)

    def vertices(self, node: int) -> Indices:
        return self._vertices[node]

    def _edges(self, node: int, simproc: str, outbound: bool) -> Rows:
        if simproc not in self._spec.simprocs:
            raise KeyError(f'There is no simproc "{simproc}".{suggestion(simproc, self._spec.simprocs)}')
        _, source, target = self._scenario.edge_index
        edges = self._edges_by_node(simproc, outbound)[node]
        parts: list[Part] = [(self._columns["edges"], edges)]
        table = self._spec.edge_table_of(simproc)
        if table:
            parts.append((self._data_columns(table), self._row_of_edge(table)[edges]))
        parts.append(({"source_node": self._names}, self._vertex_node[source[edges]]))
        parts.append(({"target_node": self._names}, self._vertex_node[target[edges]]))
        return Rows(parts)

    def _table(self, node: int, name: str) -> Rows:
        if name in self._spec.optional_tables and name not in self._columns:
            return Rows([({}, np.arange(0))])
        known = *self._spec.tables, *self._spec.optional_tables, *self._spec.node_tables
        if name not in known:
            raise KeyError(f'model.yml lists no table "{name}" with a key.{suggestion(name, known)}')
        return Rows([(self._columns[name], self._rows_by_node(name)[node])])

    def _data_columns(self, table: str) -> dict[str, pa.Array]:
        """Without the keys, which would be blank for a vertex or an edge that has no row."""
        keys = ["source_key", "target_key"]
        if table in self._spec.node_tables:
            keys = ["key"]
        return {name: column for name, column in self._columns[table].items() if name not in keys}

    def _vertex(self, table: str, column: str) -> Indices:
        return positions(self._columns[table][column], self._columns["vertices"]["key"])

    def _group_edges(self, simproc: str, outbound: bool) -> Groups:
        layer, source, target = self._scenario.edge_index
        ends = target
        if outbound:
            ends = source
        owner = self._vertex_node[ends]
        return Groups(np.where(layer == self._scenario.simprocs.index(simproc), owner, -1), len(self._names))

    def _group_rows(self, table: str) -> Groups:
        return Groups(self._vertex_node[self._vertex(table, "key")], len(self._names))

    def _join_vertices(self, table: str) -> Indices:
        return positions(self._columns["vertices"]["key"], self._columns[table]["key"])

    def _join_edges(self, table: str) -> Indices:
        def pairs(source: Indices, target: Indices) -> pa.Array:
            return to_arrow(source.astype(np.int64) * len(self._vertex_node) + target)

        described = pairs(self._vertex(table, "source_key"), self._vertex(table, "target_key"))
        return positions(pairs(*self._scenario.edge_index[1:]), described)
