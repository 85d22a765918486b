"""Who goes first, as the order of service shows it."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import stats

from disco_core.scenario import FittedInput, Log

from .draft import Draft
from .levels import Level

_MOST_QUEUES = 30
_BY_ACCIDENT = 0.25
"""Where all are served in turn, a job may still jump the queue at this share of its chances."""

Queue = tuple[str, str]
"""A station and a class."""


class _Waiting:
    """The jobs of one class at one station."""

    def __init__(self, visits: pd.DataFrame) -> None:
        visits = visits.sort_values("arrival")
        self.started = visits[visits["start"] > visits["arrival"]]
        self.count = Level(visits["arrival"], visits["waited"])
        self._arrivals = visits["arrival"].to_numpy()
        self._latest = np.append(-np.inf, np.maximum.accumulate(visits["waited"].to_numpy()))

    def is_passed_by(self, jobs: pd.DataFrame) -> np.typing.NDArray[np.bool_]:
        """For each of these jobs, whether one that came before it still waited as it started."""
        return np.asarray(
            self._latest[np.searchsorted(self._arrivals, jobs["arrival"])] > jobs["start"].to_numpy()
        )


def fit_priorities(log: Log, pools: dict[str, list[str]], draft: Draft) -> None:
    """Sets `priority`, where some jobs pass others for the same servers at most of their chances."""
    visits = log.visits[~log.visits["is_way"]]
    groups = visits[["arrival", "start", "waited", "pool"]].groupby(
        [visits["station"], visits["class"]], observed=True
    )
    largest = groups.size().nlargest(_MOST_QUEUES).index
    queues = {
        (str(station), str(kind)): _Waiting(groups.get_group((station, kind))) for station, kind in largest
    }
    passes = []
    for one, other in permutations(queues, 2):
        shared = set(pools[one[0]]) & set(pools[other[0]])
        if shared and _goes_first(queues[one], queues[other], shared):
            passes.append((one, other))
    if not passes:
        return
    ranks, has_classes = _ranks(passes), visits["class"].nunique() > 1
    for station, kind in groups.groups:
        rivals = [rank for (name, _), rank in ranks.items() if set(pools[name]) & set(pools[station])]
        if not rivals:
            continue
        # One of which nothing shows goes where its class does elsewhere, or else last.
        elsewhere = [rank for (_, own), rank in ranks.items() if own == kind]
        rank = ranks.get((station, kind), min(elsewhere, default=max(rivals)))
        if has_classes:
            draft.set_cell(station, kind, "priority", rank)
        else:
            draft.set_cell(station, None, "priority", rank)
    order = [
        ", ".join(_name(queue, len(pools)) for queue in sorted(ranks) if ranks[queue] == rank)
        for rank in sorted(set(ranks.values()))
    ]
    draft.inputs.append(FittedInput("Priorities", f"The order of service is {'; then '.join(order):.400}."))


def _goes_first(one: _Waiting, other: _Waiting, pools: set[str]) -> bool:
    own, others = (each.started[each.started["pool"].isin(pools)] for each in (one, other))
    passed = int(other.is_passed_by(own).sum())
    let_go = int(((one.count.at(others["start"]) > 0) & ~one.is_passed_by(others)).sum())
    if passed <= let_go:
        return False
    is_sure = stats.binomtest(passed, passed + let_go, _BY_ACCIDENT, "greater").pvalue < 0.02
    # Where the order is random, each passes the other.
    return bool(is_sure and passed > 2 * one.is_passed_by(others).sum())


def _ranks(passes: list[tuple[Queue, Queue]]) -> dict[Queue, int]:
    """Each queue comes one after the last that passes it. A ring among them ends where it began."""
    ranks = {queue: 1 for pair in passes for queue in pair}
    for _ in range(len(ranks)):
        for first, second in passes:
            ranks[second] = min(max(ranks[second], ranks[first] + 1), len(ranks))
    return ranks


def _name(queue: Queue, stations: int) -> str:
    station, kind = queue
    if stations == 1:
        return kind
    return f"{kind} at {station}".removeprefix("default at ")
