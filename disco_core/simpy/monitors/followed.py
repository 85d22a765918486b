"""One environment that is measured: its resources, their names and their accounts."""

from __future__ import annotations

import weakref
from array import array
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

from disco_core.simpy.monitors.assignments import Assignment, assignment_of
from disco_core.simpy.monitors.lifetimes import Lifetimes
from disco_core.simpy.monitors.naming import OWN_PACKAGES, names_of, plain_name
from disco_core.simpy.monitors.visits import Changes, Visits, Window
from disco_core.simpy.native.kernel import (
    HOLDINGS,
    Account,
    BaseResource,
    Gauge,
    Watch,
    gauge_of,
    hold_until_end,
)

_MOST_POLLED = 100
"""Each computed capacity is read whenever the clock moves. Any beyond these have no utilisation."""


class Monitoring(NamedTuple):
    """What the experiment asks for. `report` gets the clock, and where the model has said that it ends."""

    warmup: float = 0.0
    has_metrics: bool = True
    has_visits: bool = False
    keeps_waits: bool = False
    report: Callable[[float, float | None], None] | None = None
    window: Window | None = None
    """What a replay is to show."""


class Followed:
    """`frames` are always those of the model's own code, from the innermost outwards."""

    def __init__(self, env: Any, watch: Watch, asked: Monitoring) -> None:
        self.watch = watch
        self.accounts: list[Account] = []
        self.lifetimes = Lifetimes(watch)
        self.has_begun = False
        self._env = weakref.ref(env)
        self._asked = asked
        self._unnamed: list[tuple[Any, str | None]] = []
        self._makers: dict[FrameType, None] = {}
        self._late: dict[tuple[int, str], Account] = {}
        if asked.has_visits:
            watch.visits = Visits()
        elif asked.window:
            watch.visits = Visits(asked.window)
        if asked.window:
            watch.changes = Changes(asked.window)

    @property
    def active_process(self) -> Any:
        """The one whose code is running, if any."""
        return getattr(self._env(), "_active_proc", None)

    def gauge(self, resource: object, holding: int, frames: list[FrameType]) -> Gauge:
        """For a new resource. One that comes after the clock has moved shares its namesakes' account."""
        assignment = assignment_of(resource, frames)
        name = None
        if assignment:
            name = assignment.name
        if self.has_begun:
            account = self._shared_account(holding, name or plain_name(resource))
        else:
            account = self._open_account(holding)
            self._unnamed.append((resource, name))
            self._makers.update(dict.fromkeys(reversed(frames)))
        gauge = self.watch.gauge(resource, account)
        self.lifetimes.add(gauge)
        if assignment:
            self._note_holder(gauge, assignment)
        if HOLDINGS[holding] == "users" and _computes_capacity(type(resource)):
            self._poll(gauge, resource)
        return gauge

    def resume(self, frames: list[FrameType]) -> None:
        """The clock is about to move."""
        self.begin(frames)
        self.lifetimes.keep(self._env(), frames)

    def begin(self, frames: list[FrameType]) -> None:
        """Names the first resources, which the model has put in their places by now."""
        if self._unnamed:
            names = names_of(self._unnamed, [*reversed(frames), *self._makers])
            for account, name in zip(self.accounts, names, strict=True):
                account.name = name
        self._unnamed.clear()
        self._makers.clear()
        self.has_begun = True

    def _note_holder(self, gauge: Gauge, assignment: Assignment) -> None:
        if assignment.lasts_as_long_as(self.active_process):
            hold_until_end(self.active_process, gauge)
        if not self.has_begun:
            return
        replaced = gauge_of(assignment.replaced())
        if replaced and replaced.watch is self.watch:
            replaced.held_until = self.watch.now
            replaced.is_replaced = True

    def _poll(self, gauge: Gauge, resource: object) -> None:
        if len(self.watch.polled) < _MOST_POLLED:
            self.watch.polled.append((gauge, resource))
        else:
            gauge.account.is_capacity_unknown = True

    def _shared_account(self, holding: int, name: str) -> Account:
        if (holding, name) not in self._late:
            account = self._late[holding, name] = self._open_account(holding)
            account.name = name
        return self._late[holding, name]

    def _open_account(self, holding: int) -> Account:
        account = Account(holding)
        if self._asked.keeps_waits:
            account.waits = array("d")
        self.accounts.append(account)
        return account


def _computes_capacity(kind: type) -> bool:
    """Whether the model has put something of its own in the place of SimPy's property."""
    capacity = getattr(kind, "capacity", None)
    if isinstance(capacity, property):
        return not str(getattr(capacity.fget, "__module__", "")).startswith(OWN_PACKAGES)
    return capacity is not vars(BaseResource)["capacity"]
