"""A job reaches a station, and leaves it."""

import math

from .distributions import BLANK
from .metrics import (
    ABANDON_SHARE,
    BAULKED,
    LOSS_SHARE,
    LOST,
    OUTPUT,
    SERVED,
    SERVICE_LEVEL,
    TIME_IN_SYSTEM,
)
from .servers import Servers
from .state import GONE, PATIENCE, Job, Slot


class Visits(Servers):
    def _reach(self, job: Job, may_baulk: bool) -> None:
        """The job is lost, baulks or joins the queue. It brings all its random draws, whichever it does."""
        slot = self.slots[job.slot]
        station = self.stations[slot.station]
        job.arrival, job.start, job.end = self.epoch, math.nan, math.nan
        if job.law == BLANK:
            job.law, job.work = slot.service, self._draw(slot.service, self.services[job.slot], False)
        job.route = self._choose_route(slot, job.slot)
        for share in range(LOSS_SHARE, ABANDON_SHARE + 1):
            if self.keeps[share]:
                self._log(share, slot, 0.0, 1.0)

        joins = has_room = station.present < station.capacity
        if may_baulk and slot.baulk_at != BLANK:
            limit = self._draw(slot.baulk_at, self.baulks[job.slot], has_room)
            joins = has_room and station.present < limit
        if slot.patience != BLANK:
            patience = self._draw(slot.patience, self.patiences[job.slot], joins)
            if joins:
                self._push(PATIENCE, job.timer, self.epoch + patience, float(job.number))
        if joins:
            job.serial = self.serial = self.serial + 1
            self._enqueue(job)
            self._unsettle(slot.pool)
        else:
            self._turn_away(job, BAULKED if has_room else LOST)

    def _choose_route(self, slot: Slot, number: int) -> int:
        choice = 0
        if slot.thresholds != BLANK:
            chance = self.routings[number].random()
            choice = self._pick(slot.thresholds, slot.route_count, chance) - slot.thresholds
        return slot.first_route + choice if choice < slot.route_count else BLANK

    def _turn_away(self, job: Job, outcome: int) -> None:
        """The job leaves the network without service."""
        slot = self.slots[job.slot]
        self._log(outcome, slot, 1.0, 1.0)
        self._log(LOSS_SHARE + outcome - LOST, slot, 1.0, 0.0)
        if slot.target_wait < math.inf:
            self._log(SERVICE_LEVEL, slot, 0.0, 1.0)
        self._log_visit(job, outcome)
        self._retire(job)

    def _leave(self, job: Job) -> bool:
        """The job gives up its server after its service. Returns whether its target is in this node."""
        slot = self.slots[job.slot]
        self._set_phase(job, GONE)
        self._release(job, self.pools[slot.pool])
        self._unsettle(slot.pool)
        self._log_visit(job, SERVED)
        if job.route == BLANK:
            self._log(SERVED, slot, 1.0, 1.0)
            self._log(TIME_IN_SYSTEM, slot, self.epoch - job.entered, 1.0)
            if self.keeps[OUTPUT]:
                self._log(OUTPUT, slot, 1.0, 1.0)
        elif self.routes[job.route].successor == BLANK:
            job.slot, job.law = self.routes[job.route].slot, BLANK
            return True
        self._retire(job)
        return False
