"""The queue's order: which job a free server takes, and which job gives way."""

import math

from ..choices import INTERRUPT, NO_PREEMPTION, OVERTIME, RESTART
from .breakdowns import Breakdowns
from .distributions import BLANK
from .state import ENDS, NOTICES, WAITING, WORKING, Job, Pool, Transfer


class Servers(Breakdowns):
    unsettled_pool: int  # The first of a chain.

    def _unsettle(self, number: int) -> None:
        """Notes that a pool's queue or its free servers have changed."""
        pool = self.pools[number]
        if not pool.is_unsettled:
            pool.is_unsettled, pool.next_unsettled, self.unsettled_pool = True, self.unsettled_pool, number

    def _settle(self, may_stop: bool) -> None:
        """Free servers take jobs. Jobs give way if they may; if not, their pools stay unsettled."""
        if self.unsettled_pool != BLANK:
            self._settle_each(may_stop)

    def _settle_each(self, may_stop: bool) -> None:
        number, self.unsettled_pool = self.unsettled_pool, BLANK
        while number != BLANK:
            pool = self.pools[number]
            while True:
                if pool.taken < pool.servers and self._least(pool.waiting) < math.inf:
                    self._start(self._pop_job(pool.waiting), pool)
                elif not (may_stop and pool.can_stop and self._stop_last(pool)):
                    break
            pool.is_unsettled, following = False, pool.next_unsettled
            if pool.can_stop and not may_stop:
                self._unsettle(number)
            number = following

    def _enqueue(self, job: Job) -> None:
        slot = self.slots[job.slot]
        self._set_phase(job, WAITING)
        self._push(self.pools[slot.pool].waiting, job.line, slot.priority, float(job.serial))

    def _stop_last(self, pool: Pool) -> bool:
        """Stops the job in service that is last in the order, if a shift's end or a waiting job says so."""
        last = self._least(pool.serving)
        is_surplus = pool.shift_end == INTERRUPT and pool.taken > pool.servers and last < math.inf
        is_outranked = (
            pool.preemption != NO_PREEMPTION
            and pool.taken == pool.servers
            and self._least(pool.waiting) < -last
        )
        if not (is_surplus or is_outranked):
            return False
        job = self._pop_job(pool.serving)
        job.left = job.work if is_outranked and pool.preemption == RESTART else job.due - self.epoch
        self._remove(job.timer)
        self._release(job, pool)
        self._enqueue(job)
        return True

    def _start(self, job: Job, pool: Pool) -> None:
        if math.isnan(job.start):
            job.start = self.epoch
            if math.isnan(job.work):
                job.work = self._draw(job.law, self.services[job.slot], True)
            job.left = job.work
            self._remove(job.timer)
            self._log_wait(job)
        pool.taken += 1
        job.is_overtime = False
        job.server = self._pop(pool.idle) if pool.breaks_down else BLANK
        if pool.can_stop:
            self._push(pool.serving, job.line, -self.slots[job.slot].priority, -float(job.serial))
        if pool.shift_end == OVERTIME:
            self.serial += 1
            self._push(pool.busy, job.duty, 0.0, float(self.serial))
        self._work(job, pool)

    def _work(self, job: Job, pool: Pool) -> None:
        """Sets the timer for the end of the service, or for the next failure or the end of a repair."""
        if pool.breaks_down:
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
        self.send_event(target, "jobs", job.due, Transfer(job.number, job.entered, route.slot))
        self._push(ENDS, job.timer, job.due, float(job.number))

    def _release(self, job: Job, pool: Pool) -> None:
        if not job.is_overtime:
            pool.taken -= 1
        if pool.shift_end == OVERTIME:
            self._remove(job.duty)
        if pool.breaks_down:
            self._push(pool.idle, self.machines[job.server].entry, 0.0, float(job.server))

    def _send_home(self, pool: Pool) -> None:
        """Of a shift that has ended, those who are not idle finish their jobs in overtime."""
        while pool.taken > pool.servers:
            job = self._pop_job(pool.busy)
            job.is_overtime = True
            pool.taken -= 1
            if job.phase == WORKING:
                self._remove(job.line)
