"""The shape of a chain: its tiers, what adds up along its paths, and its division into nodes."""

from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .arrays import Array

ARC_LOAD = 0.1  # The work at each end of an arc, where a stage is 1.
SPLIT_LOAD = 1000  # A lighter tier is one node: the calls would cost more than sharing it saves.
MOST_NODES_A_TIER = 16
SOURCES_AT_ONCE = 512  # Bounds the memory for the paths from demand to stages.


class Network:
    """Stages are numbered, and arc k runs from `supplier[k]` to `customer[k]`.

    The arcs are sorted by supplier and then by customer; `row[k]` is where arc k was given.
    Tier 0 has no customers, and every other stage is one tier above its highest customer. A cycle
    raises `graphlib.CycleError`.
    """

    def __init__(self, size: int, supplier: Array, customer: Array, quantity: Array) -> None:
        self.size = size
        self.row = np.lexsort((customer, supplier))
        self.supplier, self.customer, self.quantity = (
            supplier[self.row],
            customer[self.row],
            quantity[self.row],
        )
        self.suppliers = np.bincount(customer, minlength=size)
        self.customers = np.bincount(supplier, minlength=size)
        self.tier = np.zeros(size, np.int64)
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for above, below in zip(supplier.tolist(), customer.tolist(), strict=True):
            sorter.add(above, below)
        sorter.prepare()
        tier = 0
        while ready := sorter.get_ready():
            self.tier[list(ready)] = tier
            sorter.done(*ready)
            tier += 1
        self._arcs_by_tier = _split_by(self.tier[self.supplier], np.arange(len(supplier)))

    def needs(self, factor: Array) -> csr_array:
        """The arcs' factors, with a row for each customer and a column for each supplier."""
        return csr_array((factor, (self.customer, self.supplier)), shape=(self.size, self.size))

    def upstream(self, own: Array, combine: np.ufunc, factor: Array) -> Array:
        """Combines each stage's own value with its customers' results, each times its arc's factor."""
        result = own.astype(float)
        for arcs in self._arcs_by_tier:
            combine.at(result, self.supplier[arcs], result[self.customer[arcs]] * factor[arcs])
        return result

    def from_below(self, own: Array, combine: np.ufunc, factor: Array) -> Array:
        """Combines what each stage's customers pass up: their own value plus their result, times a factor."""
        result = np.zeros(self.size)
        for arcs in self._arcs_by_tier:
            below = self.customer[arcs]
            combine.at(result, self.supplier[arcs], (own[below] + result[below]) * factor[arcs])
        return result

    def downstream(self, own: Array, combine: np.ufunc, factor: Array) -> Array:
        """Adds to each stage's own value its suppliers' combined results, each times its arc's factor."""
        inherited = np.zeros(self.size)
        for arcs in reversed(self._arcs_by_tier):
            above = self.supplier[arcs]
            combine.at(inherited, self.customer[arcs], (own[above] + inherited[above]) * factor[arcs])
        return np.asarray(own + inherited)

    def variance(self, own: Array, factor: Array, power: int = 2) -> Array:
        """The variance of each stage's demand, given that of the independent demand that starts at each.

        Demand that reaches a stage by two paths is the same demand twice, so the paths add up before
        they are squared. With a `power` of 3 it is the third central moment.
        """
        result, needs = np.zeros(self.size), self.needs(factor)
        sources = np.flatnonzero(own)
        for start in range(0, len(sources), SOURCES_AT_ONCE):
            block = sources[start : start + SOURCES_AT_ONCE]
            deviation = wave = csr_array(
                (own[block] ** (1 / power), (np.arange(len(block)), block)), shape=(len(block), self.size)
            )
            while (wave := wave @ needs).nnz:
                deviation = deviation + wave
            result += np.bincount(deviation.indices, deviation.data**power, self.size)
        return result

    def load(self) -> Array:
        """The work that each stage takes in a period."""
        return np.asarray(1 + ARC_LOAD * (self.suppliers + self.customers))

    def groups(self) -> Array:
        """Numbers the nodes, tier by tier. No arc lies inside a tier, so the nodes form no cycle.

        A tier is cut into equal loads, a power of two of them so that 2, 4 or 8 workers get equal
        shares. The links between two tiers can grow as the square of that count, so it doubles only
        when the load has quadrupled.
        """
        load = self.load()
        # In this order neighbours lie close together, so that a node has few links.
        needs = self.needs(self.quantity)
        order = reverse_cuthill_mckee(needs + needs.T, symmetric_mode=True)
        group = np.zeros(self.size, np.int64)
        count = 0
        for stages in _split_by(self.tier[order], order):
            ends = np.cumsum(load[stages])
            parts = 1
            while parts < MOST_NODES_A_TIER and ends[-1] >= SPLIT_LOAD * parts**2:
                parts *= 2
            group[stages] = count + ((ends - load[stages] / 2) / ends[-1] * parts).astype(np.int64)
            count += parts
        return group


def _split_by(labels: Array, items: Array) -> list[Array]:
    """The items of each label, by rising label and otherwise in their own order."""
    order = np.argsort(labels, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(labels[order])) + 1)
