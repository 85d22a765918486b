"""The model's `check`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from disco_core import Infeasible, InputError

from .flows import Flows
from .overload import overloads

if TYPE_CHECKING:
    from disco_core.scenario import Scenario

_MOST_NAMED = 8
_GIVE_JOBS = "Give a station an arrival_rate or initial_jobs, or add arrivals."


def check(scenario: "Scenario", params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
    """Warns of a network without jobs, of one that runs empty, and of overloaded stations and pools."""
    flows = Flows(scenario.tables)
    if params["trace"] and flows.is_plain and "number" not in scenario.tables["stations"].column_names:
        raise InputError("The first release stored this scenario. For a trace, load it from its files again.")
    late = _late_arrivals(flows, duration)
    is_in_time = (flows.sources.amount > 0) & ((flows.sources.begin < duration) | (flows.sources.every > 0))
    if not (is_in_time.any() or flows.is_supplied.any()):
        return [" ".join(["No job ever enters the network.", *(late or [_GIVE_JOBS])])]
    warnings = sorted(overloads(flows, duration), key=lambda warning: not isinstance(warning, Infeasible))
    if len(warnings) > _MOST_NAMED:
        state = "unstable" if flows.is_plain else "overloaded"
        warnings[_MOST_NAMED:] = [f"More stations are {state}: {len(warnings):,} in all."]
    return [*warnings, *late, *_runs_empty(flows, duration, warmup)]


def _late_arrivals(flows: Flows, duration: float) -> list[str]:
    """Of a log or a list of appointments that goes on after the run."""
    sources = flows.sources
    times = sources.begin[flows.is_at_once & (sources.every == 0) & (sources.amount > 0) & ~flows.is_later]
    late = int((times >= duration).sum())
    if not late:
        return []
    return [
        f"The run ends at epoch {duration:,.7g}, before {late:,} of the {len(times):,} rows of arrivals "
        "with a time, so those are left out. "
        f"For all of them, make the duration longer than {times.max():,.7g}."
    ]


def _runs_empty(flows: Flows, duration: float, warmup: float) -> list[str]:
    """A network with only its initial jobs is meant to be closed, or else to be watched from the start."""
    sources = flows.sources
    is_initial = flows.is_at_once & (sources.begin == 0) & (sources.every == 0)
    if sources.amount[~is_initial].any() or flows.is_supplied.any() or not flows.is_routed.all():
        return []
    jobs = flows.by_slot(sources.amount)
    visits = flows.visits(jobs)
    if np.isinf(visits).any():
        return []
    work = float(sources.amount @ flows.first_service + (visits - jobs) @ flows.service)
    # Only a loop brings a slot more visits than there are jobs.
    leaks = np.flatnonzero((flows.exit_share > 0) & (visits > jobs.sum() * (1 + 1e-9)))
    if not work < (duration if len(leaks) else warmup):
        return []
    when = ", before the warm-up ends" if work < warmup else ""
    warning = (
        f"The network runs empty: no job arrives after the {jobs.sum():,.0f} initial ones, and they "
        f"leave with about {work:,.4g} of work done in all{when}."
    )
    if len(leaks):
        warning += (
            f' For a closed loop, the probabilities from "{flows.stations[leaks[0]]}" must add up to 1, '
            f"and not to {1 - flows.exit_share[leaks[0]]:.7g}."
        )
    return [warning]
