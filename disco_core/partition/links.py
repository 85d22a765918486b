"""Derives the links between simprocs from the edges between vertices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from disco_core.graph.arrays import Indices, to_numpy
from disco_core.kernel.topology import Topology
from disco_core.model.spec import ModelSpec
from disco_core.partition.contraction import contract
from disco_core.scenario.scenario import Scenario


def link_nodes(
    spec: ModelSpec, scenario: Scenario, nodes: Sequence[str], node_types: Sequence[str], vertex_node: Indices
) -> Topology:
    """Raises InputError naming a cycle in a layer that allows none."""
    simprocs = list(spec.simprocs)
    cyclic = np.array([simproc.cyclic for simproc in spec.simprocs.values()])
    layer, source, target = scenario.edge_index
    delay = np.array([simproc.min_delay for simproc in spec.simprocs.values()])[layer]
    if "min_delay" in (edges := scenario.tables["edges"]).column_names:
        own = to_numpy(edges["min_delay"])
        delay = np.where(cyclic[layer] & ~np.isnan(own), own, delay)
    first = layer.astype(np.int64) * len(nodes)
    source, target = first + vertex_node[source], first + vertex_node[target]
    kept = cyclic[layer] | (source != target)
    links = [(source[kept], target[kept], delay[kept])]
    types = np.array(node_types, object)
    for name, node_type in spec.node_types.items():
        members = np.flatnonzero(types == name)
        for relation in node_type.self_relations:
            higher, lower = (simprocs.index(simproc) * len(nodes) + members for simproc in relation)
            links.append((higher, lower, np.zeros(len(members))))
    source, target, delay = map(np.concatenate, zip(*links, strict=True))
    merged = contract(source, target, delay, len(simprocs) * len(nodes), "MIN")
    return Topology.build(nodes, simprocs, cyclic.tolist(), *merged)
