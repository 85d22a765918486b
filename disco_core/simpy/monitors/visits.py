"""The table `visits`: who asked for which resource, when they got it, and when they left."""

from __future__ import annotations

import math
import weakref
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from disco_core.simpy.native.kernel import Account, Gauge


class Window(NamedTuple):
    """The time that a replay is to show, and how many visits or changes it can hold at the most."""

    start: float = 0.0
    until: float = math.inf
    most: float = math.inf


_ALWAYS = Window()


@dataclass(slots=True, eq=False)
class _Visit:
    account: Account
    arrival: float
    start: float = math.nan
    exit: float = math.nan
    job: int = 0
    kind: str = ""

    @property
    def outcome(self) -> str:
        if math.isnan(self.exit):
            return "unfinished"
        if math.isnan(self.start):
            return "abandoned"
        return "served"


class Visits:
    """Those of one environment that reach into the window. A job is a process, with those that it waits for.

    Its class is the name of its generator. No request is kept, since that would keep its resource too.
    """

    def __init__(self, window: Window = _ALWAYS) -> None:
        self.kept: dict[_Visit, None] = {}
        self.job_count = 0
        self._window = window
        self._arrivals = 0
        self._open: dict[Gauge, dict[int, _Visit]] = defaultdict(dict)
        self._unknown: list[tuple[Any, _Visit]] = []
        self._jobs = weakref.WeakKeyDictionary[Any, tuple[int, str]]()

    def ask(self, gauge: Gauge, request: Any, now: float) -> None:
        """The request is still being made, so it does not have its process yet."""
        if id(request) in self._open[gauge]:  # One that has left in this instant had the same address.
            self._leave(self._open[gauge].pop(id(request)), now)
        if self._arrivals > self._window.most or now > self._window.until:
            return
        if now > self._window.start:
            self._arrivals += 1
        visit = _Visit(gauge.account, now)
        self.kept[visit] = None
        self._open[gauge][id(request)] = visit
        self._unknown.append((request, visit))

    def grant(self, gauge: Gauge, request: Any, now: float) -> None:
        """The request has got its place."""
        if id(request) in self._open[gauge]:
            self._open[gauge][id(request)].start = now

    def compare(self, gauge: Gauge, users: Any, queue: Any, now: float) -> None:
        """At the end of an instant: whoever is in neither has left."""
        for request, visit in self._unknown:
            visit.job, visit.kind = self._job_of(getattr(request, "proc", None))
        self._unknown.clear()
        present = self._open[gauge]
        if present:
            for gone in present.keys() - {*map(id, users), *map(id, queue)}:
                self._leave(present.pop(gone), now)
        if not present:
            del self._open[gauge]

    def drop(self, gauge: Gauge) -> None:
        """The model has dropped the resource, and so whoever was still there has left."""
        for visit in self._open.pop(gauge, {}).values():
            self._leave(visit, gauge.held_until)

    def _leave(self, visit: _Visit, now: float) -> None:
        visit.exit = now
        if now < self._window.start:
            del self.kept[visit]

    def _job_of(self, process: Any) -> tuple[int, str]:
        if process is None:
            return self._new_job("")
        line = [process]
        while line[-1] not in self._jobs:
            waiter = _only_waiter(line[-1])
            if waiter is None or waiter in line:
                self._jobs[line[-1]] = self._new_job(getattr(line[-1]._generator, "__name__", ""))
            else:
                line.append(waiter)
        self._jobs[process] = self._jobs[line[-1]]
        return self._jobs[process]

    def _new_job(self, kind: str) -> tuple[int, str]:
        self.job_count += 1
        return self.job_count - 1, kind


def _only_waiter(process: Any) -> Any:
    """The process that has yielded this one, as a step of its own."""
    callbacks = process.callbacks or []
    if len(callbacks) == 1 and getattr(callbacks[0], "__name__", "") == "_resume":
        return getattr(callbacks[0], "__self__", None)
    return None


def visits_table(environments: list[Visits]) -> dict[str, Any]:
    """The columns, as the queueing model has them. Empty if there was no request."""
    visits = [visit for each in environments for visit in each.kept]
    if not visits:
        return {}
    jobs: list[int] = []
    earlier_jobs = 0
    for each in environments:
        jobs += [earlier_jobs + visit.job for visit in each.kept]
        earlier_jobs += each.job_count
    start = np.array([visit.start for visit in visits])
    left = np.array([visit.exit for visit in visits])
    return {
        "job": np.array(jobs),
        "class": np.array([visit.kind for visit in visits], object),
        "station": np.array([visit.account.name for visit in visits], object),
        "arrival": np.array([visit.arrival for visit in visits]),
        "start": start,
        "end": np.where(np.isnan(start), np.nan, left),
        "exit": left,
        "outcome": np.array([visit.outcome for visit in visits], object),
    }


class Changes:
    """How the capacity of each resource, and the content of each store or container, changes in the window.

    All that came before the window is one change at its start. From `full_at` on, nothing is kept.
    """

    def __init__(self, window: Window) -> None:
        self.amounts: dict[tuple[Account, float], float] = defaultdict(float)
        self.full_at = math.inf
        self._window = window

    def add(self, account: Account, now: float, change: float) -> None:
        """By the account and the time."""
        if len(self.amounts) > self._window.most and now > self._window.start:
            self.full_at = min(self.full_at, now)
        if now <= self._window.until and now < self.full_at:
            self.amounts[account, max(now, self._window.start)] += change
