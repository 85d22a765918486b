"""Places nodes on workers.

METIS balances the load and cuts few links. That is not enough, because workers run in order of epoch,
layer and depth:

- If links all point one way, so must the links between workers. Upstream can then run ahead.
- If they run both ways (orders up, goods down), one depth is busy at a time. Each depth must then be
  shared among the workers, or they take turns.
- A cyclic layer advances everywhere at once, a window of time at a time, and needs nothing more.
"""

from __future__ import annotations

import heapq

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.topology import Topology
from disco_core.partition.contraction import contract
from disco_core.scenario.arrays import Groups, Indices

Loads = NDArray[np.float64]

_TOLERANCE = 1.05
_METIS_TOTAL_LOAD = 10_000_000


def place(topology: Topology, loads: Loads, workers: int) -> NDArray[np.int32]:
    """The partition of each node, from 0 up and none empty. The same input gives the same answer."""
    count = len(topology.nodes)
    unit = _components(count, *topology.inseparable())
    units = int(unit.max()) + 1
    workers = min(workers, units)
    if workers == 1:
        return np.zeros(count, np.int32)
    loads = np.bincount(unit, loads)
    source, target = unit[topology.source % count], unit[topology.target % count]
    between = source != target
    layers = topology.source[between] // count
    source, target, links = contract(source[between], target[between], np.ones(len(layers)), units, "PLUS")
    depth = np.zeros(units, np.int64)
    if len(layers):
        busiest = np.bincount(layers).argmax()
        if not topology.cyclic[busiest]:
            np.maximum.at(depth, unit, topology.depth[busiest * count : (busiest + 1) * count])
    part = _level(_metis(source, target, links, loads, workers), loads, np.zeros_like(depth), workers)
    order = _downstream_order(source, target, _ranks(part, depth, workers)[part])
    if order is None:
        part = _level(part, loads, depth, workers)
    elif not _is_one_way(part[source], part[target], workers):
        part[order] = _cut(loads[order], workers)
    return np.unique(part, return_inverse=True)[1][unit].astype(np.int32)


def _components(count: int, left: Indices, right: Indices) -> Indices:
    """Numbers the sets of nodes that the pairs join."""
    root = np.arange(count)
    while (root[left] != root[right]).any():
        np.minimum.at(root, np.maximum(root[left], root[right]), np.minimum(root[left], root[right]))
        while (root[root] != root).any():
            root = root[root]
    return np.unique(root, return_inverse=True)[1]


def _metis(source: Indices, target: Indices, links: Loads, loads: Loads, workers: int) -> Indices:
    if len(loads) <= 2 * workers or not len(source):
        return _cut(loads, workers)  # METIS complains on standard output when it has too little to split.
    import pymetis

    both_ways = np.concatenate([source, target]), np.concatenate([target, source]), np.tile(links, 2)
    rows, columns, weights = contract(*both_ways, len(loads), "PLUS")
    # A unit heavier than a worker's share fills that worker, however much heavier it is.
    shares = np.minimum(loads / loads.sum(), 1 / workers)
    partition = pymetis.part_graph(
        workers,
        pymetis.CSRAdjacency(np.searchsorted(rows, np.arange(len(loads) + 1)), columns),
        vweights=np.ceil(shares * _METIS_TOTAL_LOAD).astype(np.int64),
        eweights=weights.astype(np.int64),
        options=pymetis.Options(seed=0),
    )
    return np.array(partition.vertex_part, np.int64)


def _level(part: Indices, loads: Loads, depth: Indices, workers: int) -> Indices:
    """Evens out each depth's load, heaviest first, moving a unit only if its worker has had its share."""
    placed, weights = part.tolist(), loads.tolist()
    totals = np.bincount(part, loads, workers).tolist()
    heaviest_first = np.argsort(-loads, kind="stable")
    levels = Groups(depth[heaviest_first], int(depth.max()) + 1)
    for level, level_load in enumerate(np.bincount(depth, loads).tolist()):
        share, taken = level_load / workers * _TOLERANCE, [0.0] * workers
        for unit in heaviest_first[levels[level]].tolist():
            home = worker = placed[unit]
            if taken[home] and taken[home] + weights[unit] > share:
                placed[unit] = worker = min(range(workers), key=lambda each: (taken[each], totals[each]))
                totals[home] -= weights[unit]
                totals[worker] += weights[unit]
            taken[worker] += weights[unit]
    return np.array(placed)


def _ranks(part: Indices, depth: Indices, workers: int) -> Indices:
    """Ranks the partitions by their mean depth."""
    means = np.bincount(part, depth, workers) / np.maximum(np.bincount(part, minlength=workers), 1)
    return np.argsort(np.argsort(means, kind="stable"))


def _downstream_order(source: Indices, target: Indices, priority: Indices) -> Indices | None:
    """Every unit after its predecessors, and otherwise by priority. None if the links form a cycle."""
    starts = np.searchsorted(source, np.arange(len(priority) + 1)).tolist()
    waiting, ranks = np.bincount(target, minlength=len(priority)).tolist(), priority.tolist()
    ready = sorted((ranks[unit], unit) for unit, count in enumerate(waiting) if not count)
    order = []
    while ready:
        order.append(unit := heapq.heappop(ready)[1])
        for successor in target[starts[unit] : starts[unit + 1]].tolist():
            waiting[successor] -= 1
            if not waiting[successor]:
                heapq.heappush(ready, (ranks[successor], successor))
    return np.array(order) if len(order) == len(priority) else None


def _is_one_way(source: Indices, target: Indices, workers: int) -> bool:
    cut = source != target
    source, target, _ = contract(source[cut], target[cut], np.ones(cut.sum()), workers, "PLUS")
    return _downstream_order(source, target, np.arange(workers)) is not None


def _cut(loads: Loads, workers: int) -> Indices:
    """Cuts a sequence into consecutive pieces of about equal load."""
    middles = (np.cumsum(loads) - loads / 2) / loads.sum()
    return np.minimum((middles * workers).astype(np.int64), workers - 1)
