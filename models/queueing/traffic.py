"""What the traffic equations tell of a network before it runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from disco_core.scenario import Scenario

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]

_MOST_NAMED = 5


def offered_rates(
    stations: Mapping[str, NDArray[Any]], source: Indices, target: Indices, share: Floats
) -> Floats:
    """The long-run rate at which jobs from outside would reach each station, if none were full or overloaded.

    It is infinite where they go round for ever.
    """
    # Workers import this module too, but never get here.
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    size = len(stations["key"])
    _, component = connected_components(
        csc_array((share, (source, target)), (size, size)), connection="strong"
    )
    has_way_out = np.zeros(size, bool)
    has_way_out[component[stations["exit_share"] > 0]] = True
    has_way_out[component[source[component[source] != component[target]]]] = True
    is_trap = ~has_way_out[component]
    flows = csc_array((share * ~is_trap[source], (target, source)), (size, size))
    rates = np.maximum(
        spsolve(eye_array(size, format="csc") - flows, stations["arrival_rate"].astype(float)), 0
    )
    return np.where(is_trap & (np.bincount(component, rates)[component] > 0), np.inf, rates)


def check(scenario: "Scenario", params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
    """Warns of a network without jobs, and of one whose queues grow without end."""
    table = scenario.tables["stations"]
    column = {name: np.array(table[name].to_pylist(), float) for name in _NUMBERS}
    if not (column["arrival_rate"].any() or column["initial_jobs"].any()):
        return ["No job ever enters the network. Give a station an arrival_rate or initial_jobs."]
    load = np.nan_to_num(column["offered_rate"], nan=np.inf) * column["service_mean"] / column["servers"]
    unstable = np.flatnonzero((load > 1 - 1e-9) & np.isnan(column["capacity"]))
    warnings = [
        f'Station "{table["key"][row]}" is unstable: '
        + (
            f"it is offered {load[row]:.3g} times the work that its servers can do. Unless stations before "
            "it hold jobs back or lose them, its queue grows for as long as the run lasts."
            if load[row] < np.inf
            else "jobs from outside reach it, and no route leads out of the network again."
        )
        for row in unstable[:_MOST_NAMED]
    ]
    if len(unstable) > _MOST_NAMED:
        warnings.append(f"{len(unstable) - _MOST_NAMED:,} more stations are unstable.")
    return warnings


_NUMBERS = ("servers", "service_mean", "arrival_rate", "initial_jobs", "capacity", "offered_rate")
