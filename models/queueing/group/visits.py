"""A job reaches a station, and leaves it."""

import math

from ..choices import BAULKED, LOST, SERVED
from .distributions import BLANK
from .metrics import (
    ABANDON_SHARE,
    LOSS_SHARE,
    OUTPUT,
    SERVICE_LEVEL,
    TIME_IN_SYSTEM,
)
from .routing import Routing
from .state import GONE, PATIENCE, Job


class Visits(Routing):
    def _reach(self, job: Job, may_baulk: bool) -> None:
        """The job is lost, baulks or joins the queue. It brings all its random draws, whichever it does.

        One that is turned away and has a detour tries that station at once.
        """
        while True:
            slot = self.slots[job.slot]
            station = self.stations[slot.station]
            job.arrival, job.start, job.end = self.epoch, math.nan, math.nan
            if job.law == BLANK:
                job.law, job.work = slot.service, self._draw(slot.service, self.services[job.slot], False)
            if self.has_steps and job.step != BLANK:
                job.route = self.steps[job.step].route
            else:
                job.route = self._draw_route(job, SERVED)
            for share in range(LOSS_SHARE, ABANDON_SHARE + 1):
                if self.keeps[share]:
                    self._log_by_arrival(share, job, 0.0, 1.0)

            joins = has_room = station.present < station.capacity
            if may_baulk and slot.baulk_at != BLANK:
                limit = self._draw(slot.baulk_at, self.baulks[job.slot], has_room)
                joins = has_room and station.present < limit
            patience, job.patience = job.patience, math.nan
            if slot.patience != BLANK:
                drawn = self._draw(slot.patience, self.patiences[job.slot], joins)
                if math.isnan(patience):
                    patience = drawn
            if joins:
                if not math.isnan(patience):
                    self._push(PATIENCE, job.timer, self.epoch + patience, float(job.number))
                break
            if not self._turn_away(job, BAULKED if has_room else LOST):
                return

        job.serial = self.serial = self.serial + 1
        if self.has_holds and job.unit != slot.held:
            self._await_unit(job)
        else:
            self._enqueue(job)
            self._unsettle(slot.pool)

    def _turn_away(self, job: Job, outcome: int) -> bool:
        """The job leaves a station without service. Returns whether it goes on to another."""
        slot = self.slots[job.slot]
        self._log(outcome, slot, 1.0)
        self._log_by_arrival(LOSS_SHARE + outcome - LOST, job, 1.0, 0.0)
        if slot.target_wait < math.inf:
            self._log_by_arrival(SERVICE_LEVEL, job, 0.0, 1.0)
        self._log_visit(job, outcome)
        job.route = BLANK
        if self.has_detours and slot.has_detour:
            job.route = self._draw_detour(job, outcome)
        return self._move_on(job)

    def _leave(self, job: Job) -> bool:
        """The job gives up its server after its service. Returns whether its target is in this node."""
        slot = self.slots[job.slot]
        self._set_phase(job, GONE)
        if self.has_loads and job.next_in_load != job.index:
            self._leave_load(job)
            self._unsettle(slot.pool)
        else:
            self._release(job, self.pools[job.pool])
            self._unsettle(job.pool)
        self._log_visit(job, SERVED)
        if job.route == BLANK:
            self._log(SERVED, slot, 1.0)
            self._log(TIME_IN_SYSTEM, slot, self.epoch - job.entered)
            if self.keeps[OUTPUT]:
                self._log(OUTPUT, slot, 1.0)
        stays = self._move_on(job)
        if self.has_steps and stays:
            self._take_step(job, self.routes[job.route].step)
        return stays

    def _move_on(self, job: Job) -> bool:
        """Returns whether the job's route leads to a station of this node. If not, the job is retired."""
        if job.route != BLANK:
            route = self.routes[job.route]
            if route.successor == BLANK:
                job.slot, job.law = route.slot, BLANK
                if self.has_holds and job.unit != self.slots[job.slot].held:
                    self._give_back(job)
                return True
        if self.has_holds:
            self._give_back(job)
        self._retire(job)
        return False
