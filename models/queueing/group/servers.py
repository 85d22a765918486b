"""A job takes a server, is worked on, and lets the server go."""

import math

from ..choices import OVERTIME
from .distributions import BLANK
from .holding import Holding
from .state import ENDS, NOTICES, WORKING, Job, Pool, Transfer


class Servers(Holding):
    def _start(self, job: Job, pool: Pool) -> None:
        if math.isnan(job.start):
            job.start = self.epoch
            if math.isnan(job.work):
                job.work = self._draw(job.law, self.services[job.slot], True)
            job.left = job.work
            self._remove(job.timer)
            self._log_wait(job)
        pool.taken += 1
        job.pool, job.is_overtime = pool.index, False
        if self.trace:
            job.ticket = job.serial
            self._note_start(job.serial, job.ticket, pool.index)
        if self.has_stoppages and pool.breaks_down:
            job.server = self._pop(pool.idle)
        if self.has_stoppages and pool.can_stop:
            self._push(pool.serving, job.line, -self.slots[job.slot].priority, -float(job.serial))
        if pool.shift_end == OVERTIME:
            self.serial += 1
            self._push(pool.busy, job.duty, 0.0, float(self.serial))
        self._work(job, pool)

    def _work(self, job: Job, pool: Pool) -> None:
        """Sets the timer for the end of the service, or for the next failure or the end of a repair."""
        if self.has_stoppages and pool.breaks_down:
            stretch = self._next_stretch(job)
        else:
            stretch, job.left = job.left, 0.0
            self._set_phase(job, WORKING)
        job.due = self.epoch + stretch
        if job.due == self.epoch:
            job.due = math.nextafter(self.epoch, math.inf)
        if job.left > 0 or job.route == BLANK or self.routes[job.route].successor == BLANK:
            self._push(ENDS, job.timer, job.due, float(job.number))
        elif pool.is_foreseen:
            self._send_ahead(job)
        else:
            # An event must lie in the future. Services end before all else at an epoch, so once the
            # epoch just before is over, nothing can stop this one.
            self._push(NOTICES, job.timer, math.nextafter(job.due, 0.0), float(job.number))

    def _send_ahead(self, job: Job) -> None:
        """Tells another node of a job whose service is sure to end when it is due."""
        route = self.routes[job.route]
        target = self.successors("jobs")[route.successor][0]
        self.send_event(target, "jobs", job.due, Transfer(job.number, job.entered, route.slot, route.step))
        self._push(ENDS, job.timer, job.due, float(job.number))

    def _release(self, job: Job, pool: Pool) -> None:
        if not job.is_overtime:
            pool.taken -= 1
        if pool.shift_end == OVERTIME:
            self._remove(job.duty)
        if self.has_stoppages and pool.breaks_down:
            self._push(pool.idle, self.machines[job.server].entry, 0.0, float(job.server))
        if self.trace:
            self._note_release(job.ticket)
