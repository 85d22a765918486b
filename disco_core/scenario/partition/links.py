"""Derives the links between simprocs from the edges between vertices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.topology import Topology
from disco_core.model.spec import ModelSpec
from disco_core.scenario.partition.contraction import contract
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import Indices, to_numpy


def link_nodes(
    spec: ModelSpec, scenario: Scenario, nodes: Sequence[str], node_types: Sequence[str], vertex_node: Indices
) -> Topology:
    """Raises InputError naming the cycles in layers that allow none."""
    size = len(spec.simprocs) * len(nodes)
    links = contract(*_links(spec, scenario, node_types, vertex_node), size, "MIN")
    cyclic = [simproc.cyclic for simproc in spec.simprocs.values()]
    return Topology.build(nodes, list(spec.simprocs), cyclic, *links)


def _links(
    spec: ModelSpec, scenario: Scenario, node_types: Sequence[str], vertex_node: Indices
) -> tuple[Indices, Indices, NDArray[np.float64]]:
    """The source, target and least delay of a link for each edge and self-relation, with repeats."""
    simprocs, count = list(spec.simprocs), len(node_types)
    cyclic = np.array([simproc.cyclic for simproc in spec.simprocs.values()])
    layer, source, target = scenario.edge_index
    delay = np.array([simproc.min_delay for simproc in spec.simprocs.values()])[layer]
    if "min_delay" in scenario.tables["edges"].column_names:
        own = to_numpy(scenario.tables["edges"]["min_delay"])
        delay = np.where(cyclic[layer] & ~np.isnan(own), own, delay)
    first = layer * count
    source, target = first + vertex_node[source], first + vertex_node[target]
    kept = cyclic[layer] | (source != target)
    links = [(source[kept], target[kept], delay[kept])]
    types = np.array(node_types, object)
    for name, node_type in spec.node_types.items():
        members = np.flatnonzero(types == name)
        for relation in node_type.self_relations:
            higher, lower = (simprocs.index(simproc) * count + members for simproc in relation)
            links.append((higher, lower, np.zeros(len(members))))
    source, target, delay = map(np.concatenate, zip(*links, strict=True))
    return source, target, delay
