"""Finds the resources that a model has dropped, and takes their time after that out of the sums.

When Python frees an object depends on its garbage collector, and so must not reach a result. All that is
asked is whether the model could still reach a resource when its clock stopped. One that it could not counts
until its gauge's `held_until`: its last use, its replacement, or the end of the process that had it.
"""

from __future__ import annotations

import gc
from array import array
from collections import defaultdict
from collections.abc import Iterable
from types import FrameType, FunctionType, GeneratorType, ModuleType
from typing import Any

import numpy as np

from disco_core.simpy.monitors.courses import Floats
from disco_core.simpy.native.kernel import Account, Gauge, Watch

LEVEL_COUNT = 5
"""The first so many of QUANTITIES hold over time."""

_LEAST_SWEEP = 1024
_DEAD_ENDS = (type, ModuleType, Gauge, Watch)


class Lifetimes:
    """Of the resources of one environment."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._first: list[Gauge] = []
        self._later: list[Gauge] = []
        self._sweep_at = _LEAST_SWEEP
        self._dropped: dict[Account, array[float]] = defaultdict(lambda: array("d"))
        self._env: Any = None
        self._frames: list[FrameType] = []

    def add(self, gauge: Gauge) -> None:
        """That of a new resource."""
        if self._watch.now == 0:
            self._first.append(gauge)
            return
        self._later.append(gauge)
        if len(self._later) >= self._sweep_at:  # A model may make a resource for each of millions of jobs.
            self._later = self._without_freed(self._later)
            self._sweep_at = max(_LEAST_SWEEP, 2 * len(self._later))

    def keep(self, env: Any, frames: Iterable[FrameType]) -> None:
        """The clock is moving. What these frames hold stays until `settle`, even if they return."""
        self._env = env
        self._frames = list(frames)

    def settle(self) -> None:
        """The clock has stopped, at least for now."""
        if self._env is None:
            return
        watch = self._watch
        watch.read()
        polled = [gauge for gauge, _ in watch.polled]
        watch.polled = []
        doubtful = self._first + [gauge for gauge in self._later if gauge.held_until < watch.now]
        if not _are_all_reached(doubtful, self._env, self._frames):
            gc.collect()
        self._let_go_together()
        self._first = self._without_freed(self._first)
        self._later = self._without_freed(self._later)
        watch.polled = [(gauge, gauge.resource()) for gauge in polled if gauge.resource() is not None]
        self._env = None
        self._frames = []

    def dropped(self) -> dict[Account, Floats]:
        """A row for each dropped resource: until when it was held, and its levels then. In order of time."""
        tables = {}
        for account, numbers in self._dropped.items():
            rows = np.array(numbers).reshape(-1, 1 + LEVEL_COUNT)
            tables[account] = rows[np.lexsort(rows.T[::-1])]
        return tables

    def _let_go_together(self) -> None:
        """Resources that only processes held go when a model has run out of events, and not one by one."""
        freed = [gauge for gauge in self._first if gauge.resource() is None and not gauge.is_replaced]
        if freed and self._env.peek() == np.inf:
            last_use = max(gauge.held_until for gauge in freed)
            for gauge in freed:
                gauge.held_until = last_use

    def _without_freed(self, gauges: list[Gauge]) -> list[Gauge]:
        kept = []
        for gauge in gauges:
            if gauge.resource() is not None or gauge.held_until == self._watch.now:
                kept.append(gauge)
                continue
            if any(gauge.levels):
                self._dropped[gauge.account].extend([gauge.held_until, *gauge.levels])
            if self._watch.visits:
                self._watch.visits.drop(gauge)
        return kept


def overcounted(dropped: Floats, times: Floats) -> Floats:
    """For each time, the area that each level of these resources has gained by then, since they went."""
    held_until, levels = dropped[:, :1], dropped[:, 1:]
    count = np.searchsorted(held_until[:, 0], times)
    nothing = np.zeros((1, LEVEL_COUNT))
    heights = np.vstack([nothing, levels.cumsum(axis=0)])[count]
    lags = np.vstack([nothing, (levels * held_until).cumsum(axis=0)])[count]
    areas: Floats = heights * times[:, None] - lags
    return areas


def _are_all_reached(gauges: list[Gauge], env: Any, frames: list[FrameType]) -> bool:
    """Whether the model's own data leads to each resource that is still there. This spares a collection."""
    sought = {id(gauge.resource()) for gauge in gauges} - {id(None)}
    things = [env]
    for frame in frames:
        things += frame.f_locals.values()
        things += frame.f_globals.values()
    seen: set[int] = set()
    while things:
        holders = {id(each): each for each in filter(gc.is_tracked, things)}
        sought -= holders.keys()
        if not sought:
            return True
        things = []
        for address, holder in holders.items():
            if address not in seen:
                things += _held_by(holder)
        seen.update(holders)
    return False


def _held_by(holder: Any) -> Iterable[Any]:
    kind = type(holder)
    if issubclass(kind, _DEAD_ENDS):
        return ()
    if kind is FunctionType:
        return holder.__closure__ or ()
    if kind is GeneratorType and holder.gi_frame:
        # Naming has left a copy of its variables in the frame. Asking again brings that up to date.
        return [*holder.gi_frame.f_locals.values(), holder.gi_yieldfrom]
    return gc.get_referents(holder)
