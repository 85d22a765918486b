"""What the traffic equations tell of a network before it runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]


def offered_rates(
    outside: Floats, exit_share: Floats, source: Indices, target: Indices, share: Floats
) -> Floats:
    """The long-run rate at which jobs from outside would reach each station, if none were full or overloaded.

    It is infinite where they go round for ever. `outside` may have a column for each of several cases.
    """
    # Workers import this module too, but never get here.
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    size = len(outside)
    _, component = connected_components(
        csc_array((share, (source, target)), (size, size)), connection="strong"
    )
    has_way_out = np.zeros(size, bool)
    has_way_out[component[exit_share > 0]] = True
    has_way_out[component[source[component[source] != component[target]]]] = True
    is_trap = ~has_way_out[component]
    flows = csc_array((share * ~is_trap[source], (target, source)), (size, size))
    rates = np.maximum(splu(eye_array(size, format="csc") - flows).solve(outside.astype(float)), 0)
    by_component = np.zeros_like(rates)
    np.add.at(by_component, component, rates)
    return np.where((is_trap & (by_component[component] > 0).T).T, np.inf, rates)
