"""What the log itself shows of the model's metrics."""

from typing import Any

import numpy as np
import pandas as pd

from disco_core.scenario import Course, Log

from .cycles import Cycle
from .distributions import short
from .replication import Replication

_SHARES = {"abandon_share": "abandoned", "loss_share": "lost", "baulk_share": "baulked"}
_SPANS = 20
_MOST_STATIONS = 3
_MOST_SPANS = 1000


def observed_in(log: Log, cycle: Cycle, replication: Replication) -> dict[str, Any]:
    """The experiment's section `observed`."""
    visits = _usual_visits(log, cycle)
    figures = {metric: values.mean() for metric, values in _by_visit(visits).items()}
    if not visits["is_last"].all():
        entered = visits.groupby("job")["arrival"].transform("first")
        stays = (visits["freed"] - entered)[visits["is_last"] & (visits["outcome"] == "served")]
        figures["time_in_system"] = stays.mean()
    waits = (visits["start"] - visits["arrival"]).groupby(visits["station"], observed=True)
    if len(waits) > 1:  # Where most of the waiting is done.
        figures |= {f"wait@{name}": waits.mean()[name] for name in waits.sum().nlargest(_MOST_STATIONS).index}
    figures["entered"] = _entered(cycle, replication)
    observed = {
        metric: {"value": float(short(value)), "over": replication.runs}
        for metric, value in figures.items()
        if value > 0
    }
    if "wait" in observed and log.resolution:
        # A clock that ticks cannot show the shortest waits.
        observed["wait"]["sd"] = float(short(log.resolution / 10))
    return observed


def courses_in(log: Log, cycle: Cycle, replication: Replication) -> list[Course]:
    """By the hour of a job's arrival, or else through the run."""
    visits = _usual_visits(log, cycle)
    length, count, ticks = cycle.length, 24, cycle.ticks()
    if not cycle.is_daily:
        count = _SPANS
    if count * (replication.days + replication.warmup) > _MOST_SPANS:
        length, count, ticks = replication.duration, _SPANS, []
    span = (visits["arrival"] % length * count / length + 1e-9).astype(int)
    return [
        Course(metric, length / count, values.groupby(span).mean().reindex(range(count)).to_numpy(), ticks)
        for metric, values in _by_visit(visits).items()
        if values.any()
    ]


def _usual_visits(log: Log, cycle: Cycle) -> pd.DataFrame:
    """Those of the jobs that entered on the days that were fitted."""
    visits = log.visits
    turn, _ = cycle.place(visits.groupby("job")["arrival"].transform("first"))
    return visits[cycle.covers(turn)]


def _by_visit(visits: pd.DataFrame) -> dict[str, pd.Series]:
    shares = {metric: (visits["outcome"] == outcome).astype(float) for metric, outcome in _SHARES.items()}
    return {"wait": visits["start"] - visits["arrival"], **shares}


def _entered(cycle: Cycle, replication: Replication) -> float:
    """In one replication."""
    if replication.is_whole_log:
        return float(cycle.counts.sum())
    total = 0.0
    for group in cycle.open_groups():
        turns = cycle.turns_of(group)
        seen = cycle.is_seen[turns]
        volume = ((cycle.counts[turns] * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)).sum()
        total += volume * min(len(group), replication.days)
    return total
