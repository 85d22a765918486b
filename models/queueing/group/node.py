"""The steps of an epoch, in their order."""

import math
from collections import defaultdict
from typing import Any

from disco_core import Event, Infeasible, compiled

from ..choices import ABANDONED
from ..trace import ServerNumbers
from .calendars import Calendars
from .distributions import BLANK
from .heaps import Entry
from .layout.template import Template
from .metrics import THROUGHPUT
from .records import viewed_as
from .rings import deadlocked
from .state import (
    ARRIVALS,
    CHOOSING,
    ENDS,
    GONE,
    LOADS,
    MOVING,
    NOTICES,
    PATIENCE,
    READY,
    SHIFTS,
    Job,
    Transfer,
)
from .switches import SWITCHES

_RING = (
    "jobs at {:.300} block each other in a ring, or wait for such jobs, and never move again. Give one of "
    "those stations more capacity, or when_full: lose."
)
_RING_OF_UNITS = " Or give the pool that they hold more units."


class Group(Calendars):
    """Stations that act at one epoch. An event is a job from another group, sent before it left there."""

    is_rewindable = True
    alarm: float  # The earliest wakeup that is set.
    can_deadlock: bool

    def initialize(self, trace: bool = False) -> None:
        self.trace, self.alarm = bool(trace), 0.0
        if self.trace:
            self.numbers, self.taken_servers, self.first_servers = defaultdict(ServerNumbers), {}, {}
        successors = tuple([name for name, _ in self.successors("jobs")])
        self.data.derived(Template, self.name, successors).fill(self)

    @compiled(payload=Transfer, switches=SWITCHES)
    def on_events(self, simproc: str, events: list[Event]) -> None:
        now = self.epoch
        if self.has_stoppages and now == 0:
            self._draw_first_uptimes()
        if self.has_detours:
            self.refusals.clear()
        while self._least(ENDS) <= now:
            self._end_stretch(self._pop_job(ENDS), len(events) > 0)
        while self.has_choices and self._least(CHOOSING) < math.inf:
            job = self._pop_job(CHOOSING)
            self._choose_shortest(job)
            self._depart(job, True)
        while self._least(SHIFTS) <= now:
            self._change_shift(self.shifts[self._pop(SHIFTS)])
        while self.has_loads and self._least(LOADS) <= now:
            job = self._pop_job(LOADS)
            self._mark_overdue(job)
            self._unsettle(self.slots[job.slot].pool)
        for event in events:
            job = self._new_job(event.data.number, event.data.entered, event.data.slot)
            if self.has_steps:
                self._take_step(job, event.data.step)
            self._push(MOVING, job.line, 0.0, float(job.number))
        self._move_jobs()
        while self._least(ARRIVALS) <= now:
            source = self._pop(ARRIVALS)
            for _ in range(self._arrivals_due(source)):
                self._enter(self.sources[source], True)
        self._settle(True)
        while self._least(PATIENCE) <= now:
            self._abandon(self._pop_job(PATIENCE))
            if self._least(PATIENCE) > now:
                self._move_jobs()
        for at in range(len(self.supplies)):
            supply = self.sources[self.supplies[at]]
            while self._supply_is_wanted(supply):
                self._enter(supply, False)
                self._settle(True)
        while self.has_stoppages and self._least(NOTICES) <= now:
            self._send_ahead(self._pop_job(NOTICES))
        self._log_levels()
        self._set_alarm()

    def finalize(self) -> list[str]:
        self._close_metrics()
        if not self.can_deadlock:
            return []
        stuck = deadlocked(self)
        if not stuck:
            return []
        warning = _RING.format(", ".join(sorted(f'"{self.station_names[at]}"' for at in stuck)))
        if (self.slots["held"] != BLANK).any():
            warning += _RING_OF_UNITS
        return [Infeasible(warning)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            state, jobs=viewed_as(Job, state["jobs"]), entries=viewed_as(Entry, state["entries"])
        )

    def _end_stretch(self, job: Job, has_events: bool) -> None:
        slot = self.slots[job.slot]
        if self.has_stoppages and job.left > 0:
            self._work(job, self.pools[job.pool])
            return
        job.end = self.epoch
        self._remove(job.line)
        self._log(THROUGHPUT, slot, 1.0)
        if self.has_choices and slot.chooses and job.step == BLANK and job.route != BLANK:
            self._await_choice(job)
        else:
            self._depart(job, has_events)

    def _depart(self, job: Job, has_events: bool) -> None:
        """A job that has been served leaves, unless its target blocks."""
        if self.has_stoppages and self._may_block(job):
            if not has_events and self._is_all_else_done() and self._has_room_for(job):
                self._move_blocked(job.index)  # The usual case, in which it need not queue to move.
            else:
                self._block(job)
            return
        station = self.stations[self.slots[job.slot].station]
        if self._leave(job):
            self._push(MOVING, job.line, 0.0, float(job.number))
        if self.has_stoppages:
            self._offer_room(station)

    def _is_all_else_done(self) -> bool:
        """Whether nothing else happens at this epoch before blocked jobs move."""
        if self.has_loads and self._least(LOADS) <= self.epoch:
            return False
        if self.has_choices and self._least(CHOOSING) < math.inf:
            return False
        is_due = min(self._least(ENDS), self._least(SHIFTS)) <= self.epoch
        return not is_due and self.unsettled_pool == BLANK and self._least(READY) == math.inf

    def _move_jobs(self) -> None:
        """The jobs that have left reach their targets, and then the blocked ones that can."""
        while self._least(MOVING) < math.inf:
            self._reach(self._pop_job(MOVING), True)
        self._settle(True)
        if self.has_stoppages and self._least(READY) < math.inf:
            self._move_blocked(self._next_to_move())

    def _abandon(self, job: Job) -> None:
        self._remove(job.line)
        if self.has_matching and job.queue != BLANK:
            self._quit_queue(job)
        self._set_phase(job, GONE)
        if self.has_stoppages:
            self._offer_room(self.stations[self.slots[job.slot].station])
        if self._turn_away(job, ABANDONED):
            self._push(MOVING, job.line, 0.0, float(job.number))

    def _set_alarm(self) -> None:
        due = math.inf
        if self.has_loads:
            due = self._least(LOADS)
        for timers in range(ENDS, SHIFTS + 1):
            due = min(due, self._least(timers))
        if due < self.alarm or self.alarm <= self.epoch:
            self.alarm = due
            if due < math.inf:
                # The engine takes the present for the least step, and so notices a run that only creeps.
                is_close = due - self.epoch <= 1e-15 * due + 1e-300
                is_least_step = is_close and due == math.nextafter(self.epoch, math.inf)
                self.wakeup(self.epoch if is_least_step else due)
