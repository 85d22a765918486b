"""Arranges any directed graph in tiers, with linked vertices near each other."""

from __future__ import annotations

import numpy as np

from disco_core.kernel.topology import Topology
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import Indices


def flow_of(scenario: Scenario) -> tuple[Indices, Indices]:
    """The sources and targets of the edges to draw.

    Layers often mirror each other, as orders do goods, so the last layer to link two vertices decides
    which way their edge points.
    """
    layer, source, target = (column.astype(np.int64) for column in scenario.edge_index)
    size = len(scenario.tables["vertices"])
    pairs, pair = np.unique(
        np.minimum(source, target) * size + np.maximum(source, target), return_inverse=True
    )
    last = np.zeros(len(pairs), np.int64)
    np.maximum.at(last, pair, layer)
    return source[layer == last[pair]], target[layer == last[pair]]


def tiers_of(size: int, source: Indices, target: Indices) -> Indices:
    """Numbers the tiers from 0. Each edge leads to a later tier, unless it lies on a cycle."""
    backwards = _topology(size, target, source)
    on_cycle = backwards.component[source] == backwards.component[target]
    if on_cycle.any():
        found = _discovery(size, source, target, backwards.component)
        onward = ~on_cycle | (found[source] < found[target])
        backwards = _topology(size, target[onward], source[onward])
    tiers: Indices = backwards.depth.max() - backwards.depth
    return tiers


def arrange(tier: Indices, column: Indices, source: Indices, target: Indices) -> list[Indices]:
    """Each column's vertices from the top down, moved towards their neighbours so that fewer edges cross."""
    columns: list[Indices] = [np.flatnonzero(column == number) for number in range(column.max() + 1)]
    height = np.zeros(len(tier))
    for members in columns:
        height[members] = (np.arange(len(members)) + 0.5) / len(members)
    rightwards = [(number, target, source) for number in range(len(columns))]
    leftwards = [(number, source, target) for number in reversed(range(len(columns)))]
    for number, own, other in (rightwards + leftwards) * 2:
        members, inside = columns[number], column[own] == number
        pull = np.bincount(own[inside], height[other[inside]], len(tier))[members]
        links = np.bincount(own[inside], minlength=len(tier))[members]
        centre = np.where(links, pull / np.maximum(links, 1), height[members])
        columns[number] = members = members[np.lexsort((centre, tier[members]))]
        height[members] = (np.arange(len(members)) + 0.5) / len(members)
    return columns


def _topology(size: int, source: Indices, target: Indices) -> Topology:
    return Topology.build([""] * size, ["flow"], [True], source, target, np.zeros(len(source)))


def _discovery(size: int, source: Indices, target: Indices, component: Indices) -> Indices:
    """When a breadth-first search finds each vertex, starting in each component that nothing leads into."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    starts = np.setdiff1d(component, component[target[component[source] != component[target]]])
    ends = np.append(source, np.full(len(starts), size)), np.append(target, starts)
    links = csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    return np.argsort(breadth_first_order(links, size, return_predecessors=False))
