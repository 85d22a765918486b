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
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from disco_core.kernel.topology import Topology
from disco_core.scenario.partition.bisection import bisect
from disco_core.scenario.partition.contraction import contract
from disco_core.tables.arrays import Indices

Loads = NDArray[np.float64]

_TOLERANCE = 1.05


def place(topology: Topology, loads: Loads, workers: int) -> NDArray[np.int32]:
    """The partition of each node, from 0 up and none empty. The same input gives the same answer."""
    count = len(topology.nodes)
    unit = _units(count, *topology.inseparable())
    units = int(unit.max()) + 1
    workers = min(workers, units)
    if workers == 1:
        return np.zeros(count, np.int32)
    loads = np.asarray(np.bincount(unit, loads), np.float64)
    source, target = unit[topology.source % count], unit[topology.target % count]
    between = source != target
    source, target, links = contract(source[between], target[between], np.ones(between.sum()), units, "PLUS")
    both_ways = csr_array((links.astype(np.int32), (source, target)), shape=(units, units))
    both_ways += both_ways.T
    part = _level(_split(both_ways, loads, workers), loads, np.zeros((1, units), int), workers)
    depths = np.zeros((len(topology.simprocs), units), int)
    for layer in np.unique(topology.source[between] // count):
        if not topology.cyclic[layer]:
            np.maximum.at(depths[layer], unit, topology.depth[layer * count : (layer + 1) * count])
    order = _downstream_order(source, target, _ranks(part, depths.sum(axis=0), workers)[part])
    if order is None:
        part = _level(part, loads, depths[depths.any(axis=1)], workers)
    elif not _is_one_way(part[source], part[target], workers):
        part[order] = _cut(loads[order], workers)
    return np.unique(part, return_inverse=True)[1][unit].astype(np.int32)


def _units(count: int, left: Indices, right: Indices) -> Indices:
    """Numbers the sets of nodes that must stay together."""
    pairs = coo_array((np.ones(len(left), bool), (left, right)), shape=(count, count))
    return np.asarray(connected_components(pairs, directed=False)[1])


def _split(links: csr_array, loads: Loads, workers: int) -> Indices:
    """Bisects again and again. Left to do that itself, METIS prints to stdout when a half runs empty."""
    if len(loads) <= workers:
        return np.arange(len(loads))
    first = workers // 2
    # A unit heavier than a worker's share fills that worker, however much heavier it is.
    shares = np.minimum(loads / loads.sum(), 1 / workers)
    part = bisect(links, shares, first / workers)
    left, right = np.flatnonzero(part == 0), np.flatnonzero(part == 1)
    for members, offset, count in ((left, 0, first), (right, first, workers - first)):
        part[members] = offset
        if count > 1:
            part[members] += _split(links[members][:, members], loads[members], count)
    return part


def _level(part: Indices, loads: Loads, depths: Indices, workers: int) -> Indices:
    """Evens out the load at each depth, given a row of depths for each layer.

    Heavy units go first. A unit moves only if its worker has had its share of one of the unit's depths.
    """
    placed, weights = part.tolist(), loads.tolist()
    totals = np.bincount(part, loads, workers).tolist()
    shares = [(np.bincount(depth, loads) / workers * _TOLERANCE).tolist() for depth in depths]
    taken = [[[0.0] * workers for _ in layer] for layer in shares]
    depths_of = depths.T.tolist()
    for unit in np.argsort(-loads, kind="stable").tolist():
        home, weight = placed[unit], weights[unit]
        levels = [(taken[layer][depth], shares[layer][depth]) for layer, depth in enumerate(depths_of[unit])]
        if any(level[home] and level[home] + weight > share for level, share in levels):
            totals[home] -= weight
            busy = [sum(level[worker] / share for level, share in levels) for worker in range(workers)]
            placed[unit] = min(zip(busy, totals, range(workers), strict=True))[2]
            totals[placed[unit]] += weight
        for level, _ in levels:
            level[placed[unit]] += weight
    return np.array(placed)


def _ranks(part: Indices, depth: Indices, workers: int) -> Indices:
    """Ranks the partitions by their mean depth."""
    means = np.bincount(part, depth, workers) / np.maximum(np.bincount(part, minlength=workers), 1)
    return np.argsort(np.argsort(means, kind="stable"))


def _downstream_order(source: Indices, target: Indices, priority: Indices) -> Indices | None:
    """Every unit after its predecessors, and otherwise by priority. None if the links form a cycle."""
    starts = np.searchsorted(source, np.arange(len(priority) + 1)).tolist()
    waiting = np.bincount(target, minlength=len(priority)).tolist()
    ranks = priority.tolist()
    ready = sorted((ranks[unit], unit) for unit, count in enumerate(waiting) if not count)
    order = []
    while ready:
        _, unit = heapq.heappop(ready)
        order.append(unit)
        for successor in target[starts[unit] : starts[unit + 1]].tolist():
            waiting[successor] -= 1
            if not waiting[successor]:
                heapq.heappush(ready, (ranks[successor], successor))
    if len(order) < len(priority):
        return None
    return np.array(order)


def _is_one_way(source: Indices, target: Indices, workers: int) -> bool:
    cut = source != target
    source, target, _ = contract(source[cut], target[cut], np.ones(cut.sum()), workers, "PLUS")
    return _downstream_order(source, target, np.arange(workers)) is not None


def _cut(loads: Loads, workers: int) -> Indices:
    """Cuts a sequence into consecutive pieces of about equal load."""
    middles = (np.cumsum(loads) - loads / 2) / loads.sum()
    return np.asarray(np.minimum(middles * workers, workers - 1), np.int64)
