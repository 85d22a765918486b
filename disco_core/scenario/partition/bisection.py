"""Splits a graph in two: with METIS or, where pymetis is not installed, more crudely with SciPy."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from disco_core.tables.arrays import Indices

_METIS_TOTAL_LOAD = 10_000_000


def bisect(links: csr_array, shares: NDArray[np.float64], first: float) -> Indices:
    """0 or 1 for each unit, so that side 0 has about the part `first` of the shares, and few links cross."""
    if not find_spec("pymetis"):
        # Neighbours lie close together in these orders: the first suits meshes, and the second trees.
        orders = reverse_cuthill_mckee(links, symmetric_mode=True), _depth_first(links)
        sides = (_cut(order, shares, first) for order in orders)
        return min(sides, key=lambda side: int(side @ (links @ (1 - side))))
    import pymetis

    halves = pymetis.part_graph(
        2,
        pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64)),
        vweights=np.ceil(shares * _METIS_TOTAL_LOAD).astype(np.int64),
        eweights=links.data.astype(np.int64),
        tpwgts=[first, 1 - first],
        recursive=True,
        options=pymetis.Options(seed=0, ufactor=30),
    )
    return np.array(halves.vertex_part, np.int64)


def _cut(order: Indices, shares: NDArray[np.float64], first: float) -> Indices:
    middles = (np.cumsum(shares[order]) - shares[order] / 2) / shares.sum()
    side = np.zeros(len(order), np.int64)
    side[order] = middles > first
    return side


def _depth_first(links: csr_array) -> Indices:
    """SciPy's own stops at the end of one component, and is quadratic in a hub's links."""
    starts, neighbours = links.indptr.tolist(), links.indices.tolist()
    waiting, seen = list(range(len(starts) - 1))[::-1], dict[int, None]()
    while waiting:
        unit = waiting.pop()
        if unit not in seen:
            seen[unit] = None
            waiting += neighbours[starts[unit] : starts[unit + 1]]
    return np.array(list(seen))
