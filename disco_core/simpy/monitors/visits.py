"""The table `visits`: who asked for which resource, when they got it, and when they left."""

from __future__ import annotations

import math
import weakref
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from disco_core.simpy.native.kernel import Account, Gauge


@dataclass(slots=True)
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
    """A job is a process, and its class the name of its generator."""

    def __init__(self) -> None:
        self._visits: list[_Visit] = []
        self._open: dict[Gauge, dict[int, tuple[Any, _Visit]]] = defaultdict(dict)
        self._unknown: list[tuple[Any, _Visit]] = []
        self._jobs = weakref.WeakKeyDictionary[Any, int]()
        self._job_count = 0

    def ask(self, gauge: Gauge, request: Any, now: float) -> None:
        """The request is still being made, so it does not have its process yet."""
        visit = _Visit(gauge.account, now)
        self._visits.append(visit)
        self._open[gauge][id(request)] = request, visit
        self._unknown.append((request, visit))

    def grant(self, gauge: Gauge, request: Any, now: float) -> None:
        """The request has got its place."""
        if id(request) in self._open[gauge]:
            self._open[gauge][id(request)][1].start = now

    def compare(self, gauge: Gauge, users: Any, queue: Any, now: float) -> None:
        """At the end of an instant: whoever is in neither has left."""
        for request, visit in self._unknown:
            self._identify(visit, getattr(request, "proc", None))
        self._unknown.clear()
        present = self._open[gauge]
        for gone in present.keys() - {*map(id, users), *map(id, queue)}:
            present.pop(gone)[1].exit = now

    def columns(self) -> dict[str, Any]:
        """As the queueing model's. Empty if there was no request."""
        visits = self._visits
        if not visits:
            return {}
        start = np.array([visit.start for visit in visits])
        left = np.array([visit.exit for visit in visits])
        return {
            "job": np.array([visit.job for visit in visits]),
            "class": np.array([visit.kind for visit in visits], object),
            "station": np.array([visit.account.name for visit in visits], object),
            "arrival": np.array([visit.arrival for visit in visits]),
            "start": start,
            "end": np.where(np.isnan(start), np.nan, left),
            "exit": left,
            "outcome": np.array([visit.outcome for visit in visits], object),
        }

    def _identify(self, visit: _Visit, process: Any) -> None:
        if process is not None and process in self._jobs:
            visit.job = self._jobs[process]
        else:
            visit.job = self._job_count
            self._job_count += 1
        if process is not None:
            self._jobs[process] = visit.job
            visit.kind = getattr(process._generator, "__name__", "")
