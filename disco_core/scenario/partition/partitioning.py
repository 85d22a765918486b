"""A scenario's nodes, their links, and the worker that runs each."""

from __future__ import annotations

from dataclasses import dataclass, field

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.errors import InputError
from disco_core.kernel.layout import Layout
from disco_core.kernel.topology import Topology
from disco_core.model.interface import Model
from disco_core.scenario.nodes import group_vertices
from disco_core.scenario.scenario import Scenario
from disco_core.storage.records import pack, unpack
from disco_core.tables.arrays import to_numpy

_FORMAT, _VERSION = "partitioning", 1


class _Stored(msgspec.Struct):
    topology: bytes
    node_types: tuple[str, ...]
    vertex_node: bytes
    loads: bytes
    placement: bytes


@dataclass(frozen=True, eq=False)
class Partitioning:
    """Only `placement` depends on the number of workers. It, `node_types` and `loads` go by node index."""

    topology: Topology
    node_types: tuple[str, ...]
    vertex_node: NDArray[np.int32]
    loads: NDArray[np.float64]
    placement: NDArray[np.int32]
    _layouts: dict[int, Layout] = field(default_factory=dict, init=False, repr=False)

    def layout(self, partition: int) -> Layout:
        """That of one partition's scheduler, which is kept for the next replication."""
        if partition not in self._layouts:
            self._layouts[partition] = Layout(self.topology, self.placement, partition)
        return self._layouts[partition]

    @property
    def num_partitions(self) -> int:
        return int(self.placement.max()) + 1

    @property
    def imbalance(self) -> float:
        """The heaviest partition's load over the mean; 1 is perfect."""
        totals = np.bincount(self.placement, self.loads)
        return float(totals.max() / totals.mean())

    @property
    def cut_links(self) -> int:
        """The number of links between partitions."""
        count = len(self.placement)
        source, target = self.topology.source % count, self.topology.target % count
        return int((self.placement[source] != self.placement[target]).sum())

    def to_bytes(self) -> bytes:
        stored = _Stored(
            self.topology.to_bytes(),
            self.node_types,
            self.vertex_node.astype("<i4").tobytes(),
            self.loads.astype("<f8").tobytes(),
            self.placement.astype("<i4").tobytes(),
        )
        return pack(_FORMAT, _VERSION, stored)

    @classmethod
    def from_bytes(cls, data: bytes) -> Partitioning:
        stored = unpack(_FORMAT, _VERSION, data, _Stored)
        return cls(
            Topology.from_bytes(stored.topology),
            stored.node_types,
            np.frombuffer(stored.vertex_node, "<i4"),
            np.frombuffer(stored.loads, "<f8"),
            np.frombuffer(stored.placement, "<i4"),
        )


def partition(model: Model, scenario: Scenario, workers: int) -> Partitioning:
    """Uses at most `workers` partitions. Raises InputError naming a cycle that the model does not allow."""
    # Workers read partitionings but make none, so they need not load GraphBLAS.
    from disco_core.scenario.partition.links import link_nodes
    from disco_core.scenario.partition.placement import place

    if workers < 1:
        raise InputError(f"workers is {workers}; it must be 1 or more.")
    vertices = scenario.tables["vertices"]
    nodes, node_types, vertex_node = group_vertices(model.spec, vertices)
    topology = link_nodes(model.spec, scenario, nodes, node_types, vertex_node)
    loads = np.bincount(vertex_node, _vertex_loads(vertices)).astype(np.float64)
    return Partitioning(topology, tuple(node_types), vertex_node, loads, place(topology, loads, workers))


def _vertex_loads(vertices: pa.Table) -> NDArray[np.float64]:
    """The `load` column, if it is numeric, with 1 for a blank. No vertex is entirely free."""
    if "load" not in vertices.column_names or pa.types.is_string(vertices["load"].type):
        return np.ones(len(vertices))
    loads = to_numpy(vertices["load"], 1).astype(np.float64)
    return np.maximum(loads / (loads.max() or 1), 1e-9)
