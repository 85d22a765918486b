"""The steps of an epoch, in their order."""

import math
from typing import Any

from disco_core import Event, Infeasible, compiled

from .calendars import Calendars, is_steady
from .distributions import BLANK
from .heaps import Entry
from .layout import lay_out
from .metrics import ABANDONED, THROUGHPUT
from .records import viewed_as
from .rings import deadlocked
from .state import ARRIVALS, ENDS, GONE, MOVING, NOTICES, PATIENCE, READY, SHIFTS, Job, Transfer

_RING = (
    "jobs at {:.300} block each other in a ring, or wait for such jobs, and never move again. Give one of "
    "those stations more capacity, or when_full: lose."
)


class Group(Calendars):
    """Stations that act at one epoch. An event is a job from another group, sent before it left there."""

    alarm: float  # The earliest wakeup that is set.

    def initialize(self, trace: bool = False) -> None:
        self.trace, self.alarm = bool(trace), 0.0
        lay_out(self)
        self.has_steady_state = is_steady(self.shifts, self.duration) and is_steady(
            self.sources, self.duration
        )
        self._open_metrics()

    @compiled(payload=Transfer)
    def on_events(self, simproc: str, events: list[Event]) -> None:
        now = self.epoch
        while self._least(ENDS) <= now:
            self._end_stretch(self._pop_job(ENDS), len(events) > 0)
        while self._least(SHIFTS) <= now:
            self._change_shift(self.shifts[self._pop(SHIFTS)])
        for event in events:
            job = self._new_job(event.data.number, event.data.entered, event.data.slot)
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
        while self._least(NOTICES) <= now:
            self._send_ahead(self._pop_job(NOTICES))
        self._log_levels()
        self._set_alarm()

    def finalize(self) -> list[str]:
        self._close_metrics()
        stuck = ", ".join(f'"{name}"' for name in sorted(self.station_names[at] for at in deadlocked(self)))
        if stuck:
            return [Infeasible(_RING.format(stuck))]
        return []

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            state, jobs=viewed_as(Job, state["jobs"]), entries=viewed_as(Entry, state["entries"])
        )

    def _end_stretch(self, job: Job, has_events: bool) -> None:
        slot = self.slots[job.slot]
        if job.left > 0:
            self._work(job, self.pools[slot.pool])
            return
        job.end = self.epoch
        self._remove(job.line)
        self._log(THROUGHPUT, slot, 1.0, 1.0)
        if job.route == BLANK or not self.routes[job.route].blocks:
            if self._leave(job):
                self._push(MOVING, job.line, 0.0, float(job.number))
            self._offer_room(self.stations[slot.station])
        elif not has_events and self._is_all_else_done() and self._has_room_for(job):
            self._move_blocked(job.index)  # The usual case, in which it need not queue to move.
        else:
            self._block(job)

    def _is_all_else_done(self) -> bool:
        """Whether no other service ends and no shift changes at this epoch."""
        is_due = min(self._least(ENDS), self._least(SHIFTS)) <= self.epoch
        return not is_due and self.unsettled_pool == BLANK and self._least(READY) == math.inf

    def _move_jobs(self) -> None:
        """The jobs that have left reach their targets, and then the blocked ones that can."""
        while self._least(MOVING) < math.inf:
            self._reach(self._pop_job(MOVING), True)
        self._settle(True)
        if self._least(READY) < math.inf:
            self._move_blocked(self._next_to_move())

    def _abandon(self, job: Job) -> None:
        self._remove(job.line)
        self._set_phase(job, GONE)
        self._offer_room(self.stations[self.slots[job.slot].station])
        self._turn_away(job, ABANDONED)

    def _set_alarm(self) -> None:
        due = math.inf
        for timers in range(ENDS, SHIFTS + 1):
            due = min(due, self._least(timers))
        if due < self.alarm or self.alarm <= self.epoch:
            self.alarm = due
            if due < math.inf:
                # The engine takes the present for the least step, and so notices a run that only creeps.
                is_close = due - self.epoch <= 1e-15 * due + 1e-300
                is_least_step = is_close and due == math.nextafter(self.epoch, math.inf)
                self.wakeup(self.epoch if is_least_step else due)
