"""Units of a pool, such as rooms or pallets, that a job keeps from station to station."""

from .distributions import BLANK
from .queues import Queues
from .state import WAITING, WORKING, Job


class Holding(Queues):
    def _await_unit(self, job: Job) -> None:
        slot = self.slots[job.slot]
        self._set_phase(job, WAITING)
        self._join_queue(job, slot.unit_queue)
        self._unsettle(slot.held)

    def _take_unit(self, job: Job) -> None:
        """The job goes on to wait for a server, at the place in the order that its arrival gave it."""
        slot = self.slots[job.slot]
        self.pools[slot.held].taken += 1
        job.unit, job.unit_since = slot.held, self.epoch
        self._enqueue(job)
        self._unsettle(slot.pool)

    def _give_back(self, job: Job) -> None:
        """Its unit, if it has one."""
        if job.unit == BLANK:
            return
        if self.epoch > self.warmup:
            self.server_time[job.unit, WORKING] += self.epoch - max(job.unit_since, self.warmup)
        self.pools[job.unit].taken -= 1
        self._unsettle(job.unit)
        job.unit = BLANK
