"""What the traffic equations tell of a network before it runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]

_MOST_DENSE = 64
"""Up to this many stations, setting up sparse matrices takes longer than solving dense ones."""


class Traffic:
    """The equations of a network with these routes. Where jobs can never leave is a trap."""

    def __init__(self, exit_share: Floats, source: Indices, target: Indices, share: Floats) -> None:
        size = len(exit_share)
        self._component = component = _components(size, source, target)
        has_way_out = np.zeros(size, bool)
        has_way_out[component[exit_share > 0]] = True
        has_way_out[component[source[component[source] != component[target]]]] = True
        self._is_trap = ~has_way_out[component]
        self._solve = _solver(size, source, target, share * ~self._is_trap[source])

    def offered_rates(self, outside: Floats) -> Floats:
        """The long-run rate at which jobs from outside would reach each station, if none were ever full.

        It is infinite where they go round for ever. `outside` may have a column for each of several cases.
        """
        rates = np.maximum(self._solve(outside.astype(float)), 0)
        if not self._is_trap.any():
            return rates
        by_component = np.zeros_like(rates)
        np.add.at(by_component, self._component, rates)
        return np.where((self._is_trap & (by_component[self._component] > 0).T).T, np.inf, rates)


def _components(size: int, source: Indices, target: Indices) -> Indices:
    """For each station, a number that those share which can reach each other."""
    if 0 < size <= _MOST_DENSE:
        reaches = np.eye(size, dtype=bool)
        reaches[source, target] = True
        for _ in range(size.bit_length()):
            reaches = reaches @ reaches
        first_of_its_kind: Indices = (reaches & reaches.T).argmax(axis=1)
        return first_of_its_kind
    from scipy.sparse import csc_array
    from scipy.sparse.csgraph import connected_components

    links = csc_array((np.ones(len(source)), (source, target)), (size, size))
    component: Indices = connected_components(links, connection="strong")[1]
    return component


def _solver(size: int, source: Indices, target: Indices, share: Floats) -> Callable[[Floats], Floats]:
    if size <= _MOST_DENSE:
        balance = np.eye(size)
        np.subtract.at(balance, (target, source), share)
        return partial(np.linalg.solve, balance)
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    flows = csc_array((share, (target, source)), (size, size))
    solve: Callable[[Floats], Floats] = splu(eye_array(size, format="csc") - flows).solve
    return solve
