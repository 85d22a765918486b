"""Follows the environments that one call of a function makes, and sums up their resources."""

from __future__ import annotations

import sys
import time
import traceback
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from disco_core.simpy.monitors.courses import Course, Floats, spans_until
from disco_core.simpy.monitors.naming import assigned_name, models_frames, names_of, plain_name
from disco_core.simpy.monitors.visits import Visits
from disco_core.simpy.native.kernel import HOLDINGS, QUANTITIES, Account, Watch, forget_companions
from disco_core.simpy.plain import unsupported_uses

WAIT = "resource_wait"
MADE_ON_IMPORT = "it makes an environment while it is imported"

_METRICS = {
    "resource_utilisation": ("ratio", "users", "busy", "places"),
    "resource_queue": ("level", "users", "queue", "time"),
    WAIT: ("tally", "users", "waited", "grants"),
    "store_items": ("level", "items", "items", "time"),
    "container_level": ("level", "_level", "level", "time"),
}
"""Each one's kind, which of HOLDINGS it is about, and its numerator and denominator among _COLUMNS."""

_COLUMNS = (*QUANTITIES, "time")
_REPORT_EVERY_S = 0.1


class Monitoring(NamedTuple):
    """What the experiment asks for. `report` gets the clock, and where the model has said that it ends."""

    warmup: float = 0.0
    has_metrics: bool = True
    has_visits: bool = False
    keeps_waits: bool = False
    report: Callable[[float, float | None], None] | None = None


_UNASKED = Monitoring(has_metrics=False)
monitoring = ContextVar("monitoring", default=_UNASKED)


class Measured(NamedTuple):
    """The metrics by name, each wait by key if that was asked for, and the columns of `visits`."""

    courses: dict[str, Course]
    waits: list[tuple[str, Floats]]
    visits: dict[str, Any]


class Observer:
    """Make it in the frame that calls the function, and have it be `current_observer` during the call."""

    def __init__(self, asked: Monitoring) -> None:
        self._asked = asked
        self._caller = sys._getframe(1).f_code
        self._accounts: dict[Watch, list[Account]] = {}
        self._unnamed: dict[Watch, list[tuple[Any, str | None]]] = {}
        self._makers: dict[FrameType, None] = {}
        self._late: dict[tuple[Watch, int, str], Account] = {}
        self._visits: Visits | None = None
        self._reported_at = 0.0

    def watch(self, start: float) -> Watch:
        """For a new environment."""
        if is_importing():
            unsupported_uses.append(MADE_ON_IMPORT)
        watch = Watch(self, start, self._asked.warmup)
        if self._asked.has_visits:
            self._visits = watch.visits = self._visits or Visits()
        self._accounts[watch] = []
        self._unnamed[watch] = []
        self._reported_at = self._reported_at or time.monotonic()
        return watch

    def account_for(self, watch: Watch, resource: object, holding: int) -> Account | None:
        """For a new resource. Those that come once the clock has moved share one with their namesakes."""
        if not self._asked.has_metrics or watch not in self._accounts:
            return None
        assigned = assigned_name(resource, self._frames())
        if watch in self._unnamed:
            self._unnamed[watch].append((resource, assigned))
            self._makers.update(dict.fromkeys(reversed(list(self._frames()))))
            return self._open_account(watch, holding)
        name = assigned or plain_name(resource)
        if (watch, holding, name) not in self._late:
            account = self._late[watch, holding, name] = self._open_account(watch, holding)
            account.name = name
        return self._late[watch, holding, name]

    def begin(self, watch: Watch) -> None:
        """The clock is about to move, so by now the model has put its first resources in their places."""
        resources = self._unnamed.pop(watch, None)
        if resources:
            frames = [*reversed(list(self._frames())), *self._makers]
            for account, name in zip(self._accounts[watch], names_of(resources, frames), strict=True):
                account.name = name
        if not any(self._unnamed.values()):
            self._makers.clear()

    def report(self, now: float, until: float | None) -> None:
        """Is called often, and passes it on a few times a second."""
        if self._asked.report and time.monotonic() - self._reported_at > _REPORT_EVERY_S:
            self._reported_at = time.monotonic()
            self._asked.report(now, until)

    def close(self) -> Measured | None:
        """None if the function had no resource."""
        if not self._accounts:
            return None
        for watch in list(self._unnamed):
            self.begin(watch)
        accounts = {watch: own for watch, own in self._accounts.items() if own}
        running_totals = {watch: watch.close() for watch in accounts}
        self._accounts = {}
        forget_companions()
        if not accounts:
            return None
        everyone = [account for own in accounts.values() for account in own]
        waits = [(each.name, np.array(each.waits)) for each in everyone if each.waits]
        visits = self._visits.columns() if self._visits else {}
        return Measured(dict(self._courses(accounts, running_totals)), waits, visits)

    def _frames(self) -> Iterator[FrameType]:
        return models_frames(sys._getframe(1), self._caller)

    def _open_account(self, watch: Watch, holding: int) -> Account:
        account = Account(holding, self._asked.warmup)
        if self._asked.keeps_waits:
            account.waits = array("d")
        self._accounts[watch].append(account)
        return account

    def _courses(
        self, accounts: dict[Watch, list[Account]], running_totals: dict[Watch, Floats]
    ) -> Iterator[tuple[str, Course]]:
        """Several environments count as one after another: a level is its mean over all their time."""
        end = max(watch.now for watch in accounts)
        if end == 0:
            return
        edges = spans_until(end)
        by_span = sum(_by_span(totals, edges) for totals in running_totals.values())
        measured_time = sum(max(watch.now - self._asked.warmup, 0) for watch in accounts)
        sums = _sums_by_name(accounts)
        for metric, (kind, holding, top, bottom) in _METRICS.items():
            columns = [_COLUMNS.index(top), _COLUMNS.index(bottom)]
            keys = sorted(sums[holding])
            if keys:
                by_key = np.array([[*sums[holding][key], measured_time] for key in keys]).T[columns]
                yield metric, Course(kind, keys, by_key, np.asarray(by_span)[columns], end)


def is_monitored(metric: str) -> bool:
    """Whether it is one of the monitors' metrics, or a percentile of one."""
    return metric.partition(".")[0] in _METRICS


def is_importing() -> bool:
    """Whether an `import` is behind this call."""
    return any(frame.f_code.co_name == "_find_and_load" for frame, _ in traceback.walk_stack(sys._getframe()))


def _sums_by_name(accounts: dict[Watch, list[Account]]) -> dict[str, dict[str, list[float]]]:
    """By holding and then by name, a total for each of QUANTITIES."""
    sums: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for watch, own in accounts.items():
        for account in own:
            by_name, totals = sums[HOLDINGS[account.holding]], account.totals(watch.now)
            if account.name in by_name:
                totals = [one + other for one, other in zip(by_name[account.name], totals, strict=True)]
            by_name[account.name] = totals
    return sums


def _by_span(running_totals: Floats, edges: Floats) -> Floats:
    """A row for each of _COLUMNS."""
    times = running_totals[:, -1]
    at_edges = np.array([np.interp(edges, times, column) for column in running_totals.T])
    return np.diff(at_edges)
