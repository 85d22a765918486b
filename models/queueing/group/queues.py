"""Where a job waits: with its pool, or in a queue that is matched with pools."""

import math

import numpy as np
from numpy.typing import NDArray

from .breakdowns import Breakdowns
from .distributions import BLANK
from .records import Record, Records
from .state import LOADS, WAITING, Job


class Queue(Record):
    """Jobs that wait for the same pools, in the same way. Only skills, loads and holding need these."""

    jobs: int  # A heap in the order.
    offers: int  # The heap in which it awaits its turn: CLAIMS or OFFERS.
    entry: int  # In that heap.
    first_pool: int  # Where its pools start in `links`.
    pool_count: int
    is_for_units: bool
    is_for_loads: bool
    load_min: int
    load_max: int
    load_wait: float
    waiting: int
    overdue: int  # The jobs that have waited for `load_wait`.


class Queues(Breakdowns):
    queues: Records[Queue]
    links: NDArray[np.int64]  # The pools of each queue, and the queues of each pool.
    unsettled_pool: int  # The first of a chain.

    def _unsettle(self, number: int) -> None:
        """Notes that a pool's queue or its free servers have changed."""
        pool = self.pools[number]
        if not pool.is_unsettled:
            pool.is_unsettled, pool.next_unsettled, self.unsettled_pool = True, self.unsettled_pool, number

    def _enqueue(self, job: Job) -> None:
        """The job waits for a server, for the first time or after it was stopped."""
        slot = self.slots[job.slot]
        self._set_phase(job, WAITING)
        if self.has_matching and slot.queue != BLANK:
            if math.isnan(job.start):
                self._join_queue(job, slot.queue)
            else:
                self._join_queue(job, slot.stopped_queue)
        else:
            self._push(self.pools[slot.pool].waiting, job.line, slot.priority, float(job.serial))

    def _join_queue(self, job: Job, number: int) -> None:
        queue = self.queues[number]
        job.queue = number
        queue.waiting += 1
        self._push(queue.jobs, job.line, self.slots[job.slot].priority, float(job.serial))
        if self.has_loads and queue.load_wait < math.inf:
            due = job.arrival + queue.load_wait
            if due <= self.epoch:
                self._mark_overdue(job)
            else:
                self._push(LOADS, job.duty, due, float(job.number))

    def _mark_overdue(self, job: Job) -> None:
        job.is_overdue = True
        self.queues[job.queue].overdue += 1

    def _quit_queue(self, job: Job) -> None:
        """To be called for a job that has been taken out of a queue's heap."""
        queue = self.queues[job.queue]
        job.queue = BLANK
        queue.waiting -= 1
        if self.has_loads:
            self._remove(job.duty)
            queue.overdue -= job.is_overdue
            job.is_overdue = False

    def _free_pool(self, queue: Queue) -> int:
        """The first of a queue's pools that has a server free, or BLANK."""
        for at in range(queue.first_pool, queue.first_pool + queue.pool_count):
            number: int = self.links[at]
            if self.pools[number].taken < self.pools[number].servers:
                return number
        return BLANK
