"""Which job gives way, to a more urgent one or at the end of a shift."""

import math

from ..choices import INTERRUPT, NO_PREEMPTION, RESTART
from .loads import Loads
from .state import WORKING, Pool


class Stopping(Loads):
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
        if is_outranked and pool.preemption == RESTART:
            job.left = job.work
        else:
            job.left = job.due - self.epoch
        self._remove(job.timer)
        self._release(job, pool)
        self._enqueue(job)
        if self.has_loads:
            self._stop_load(job)
        return True

    def _send_home(self, pool: Pool) -> None:
        """Of a shift that has ended, those who are not idle finish their jobs in overtime."""
        while pool.taken > pool.servers:
            job = self._pop_job(pool.busy)
            job.is_overtime = True
            pool.taken -= 1
            if job.phase == WORKING:
                self._remove(job.line)
