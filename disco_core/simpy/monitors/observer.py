"""Follows the environments that one call of a function makes."""

from __future__ import annotations

import sys
import time
import traceback
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from disco_core.simpy.monitors.courses import Course, Floats
from disco_core.simpy.monitors.followed import Followed, Monitoring
from disco_core.simpy.monitors.naming import models_frames
from disco_core.simpy.monitors.sums import METRICS, courses_of
from disco_core.simpy.monitors.visits import visits_table
from disco_core.simpy.native.kernel import Gauge, Watch
from disco_core.simpy.plain import unsupported_uses

MADE_ON_IMPORT = "it makes an environment while it is imported"

_REPORT_EVERY_S = 0.1
_UNASKED = Monitoring(has_metrics=False)
monitoring = ContextVar("monitoring", default=_UNASKED)


class Measured(NamedTuple):
    """The metrics by name, each wait by key if that was asked for, and the columns of `visits`."""

    courses: dict[str, Course]
    waits: list[tuple[str, Floats]]
    visits: dict[str, Any]
    environments: list[Followed]


class Observer:
    """Make it in the frame that calls the function, and have it be `current_observer` during the call.

    An environment that is made and run while one with resources is under way is a side calculation, such as a
    look ahead. It is no part of the system, and is left out.
    """

    def __init__(self, asked: Monitoring) -> None:
        self._asked = asked
        self._caller = sys._getframe(1).f_code
        self._followed: dict[Watch, Followed] = {}
        self._unbegun: dict[Watch, Followed] = {}
        self._unsettled: dict[Watch, Followed] = {}
        self._running: Followed | None = None
        self._made: list[Watch] = []
        self._made_by_last_move: dict[Watch, int] = {}
        self._reported_at = 0.0

    def watch(self, env: Any, start: float) -> Watch | None:
        """For a new environment."""
        if is_importing():
            unsupported_uses.append(MADE_ON_IMPORT)
        others = (*self._unbegun.values(), *self._unsettled.values())
        if any(each.accounts and each.active_process is not None for each in others):
            return None
        self._pause()
        self._settle()
        watch = Watch(self, start, self._asked.warmup)
        self._followed[watch] = self._unbegun[watch] = Followed(env, watch, self._asked)
        self._made.append(watch)
        self._reported_at = self._reported_at or time.monotonic()
        return watch

    def gauge(self, watch: Watch, resource: object, holding: int) -> Gauge | None:
        """For a new resource."""
        if not self._asked.has_metrics or watch not in self._followed:
            return None
        return self._followed[watch].gauge(resource, holding, self._frames())

    def resume(self, watch: Watch) -> None:
        """Its clock is about to move: for the first time, or after another has been made or has moved."""
        if watch not in self._followed:
            return
        self._pause()
        followed = self._running = self._unsettled[watch] = self._followed[watch]
        self._unbegun.pop(watch, None)
        if followed.has_begun and followed.accounts:
            self._forget_side_calculations(self._made_by_last_move[watch])
        followed.resume(self._frames())

    def report(self, now: float, until: float | None) -> None:
        """Is called often, and passes it on a few times a second."""
        if self._asked.report and time.monotonic() - self._reported_at > _REPORT_EVERY_S:
            self._reported_at = time.monotonic()
            self._asked.report(now, until)

    def close(self) -> Measured | None:
        """None if the function had no resource."""
        if not self._followed:
            return None
        for followed in self._unbegun.values():
            followed.begin([])
        self._settle()
        environments = [each for each in self._followed.values() if each.accounts]
        self._followed = {}
        courses = {}
        if environments:
            courses = dict(courses_of(environments, self._asked.warmup))
        if not environments:
            return None
        accounts = [account for each in environments for account in each.accounts]
        waits = [(each.name, np.array(each.waits)) for each in accounts if each.waits]
        visits = {}
        if self._asked.has_visits:
            visits = visits_table([each.watch.visits for each in environments])
        return Measured(courses, waits, visits, environments)

    def _frames(self) -> list[FrameType]:
        return list(models_frames(sys._getframe(1), self._caller))

    def _pause(self) -> None:
        if self._running:
            self._running.watch.is_idle = True
            self._made_by_last_move[self._running.watch] = len(self._made)
        self._running = None

    def _settle(self) -> None:
        for followed in self._unsettled.values():
            followed.lifetimes.settle()
        self._unsettled.clear()

    def _forget_side_calculations(self, first: int) -> None:
        for watch in self._made[first:]:
            if watch.now > 0:
                self._followed.pop(watch, None)
                self._unsettled.pop(watch, None)
                self._made_by_last_move.pop(watch, None)
        self._made[first:] = [watch for watch in self._made[first:] if watch in self._followed]


def is_monitored(metric: str) -> bool:
    """Whether it is one of the monitors' metrics, or a percentile of one."""
    return metric.partition(".")[0] in METRICS


def is_importing() -> bool:
    """Whether an `import` is behind this call."""
    return any(frame.f_code.co_name == "_find_and_load" for frame, _ in traceback.walk_stack(sys._getframe()))
