"""Which job a free server takes."""

import math

from .distributions import BLANK
from .queues import Queue
from .state import CLAIMS, OFFERS
from .stopping import Stopping


class Matching(Stopping):
    """CLAIMS and OFFERS hold the queues whose first jobs may be able to go on, in the order of those jobs.

    CLAIMS is for pools that are only held. It comes first, so a load has all who get a unit at its epoch.
    """

    def _settle(self, may_stop: bool) -> None:
        """Free servers take jobs. Jobs give way if they may; if not, their pools stay unsettled."""
        if self.unsettled_pool != BLANK:
            self._settle_each(may_stop)

    def _settle_each(self, may_stop: bool) -> None:
        if self.has_matching:
            self._match_queues()
        number, self.unsettled_pool = self.unsettled_pool, BLANK
        while number != BLANK:
            pool = self.pools[number]
            while True:
                if pool.taken < pool.servers and self._least(pool.waiting) < math.inf:
                    self._start(self._pop_job(pool.waiting), pool)
                elif not (self.has_stoppages and may_stop and pool.can_stop and self._stop_last(pool)):
                    break
            pool.is_unsettled, following = False, pool.next_unsettled
            if self.has_stoppages and pool.can_stop and not may_stop:
                self._unsettle(number)
            number = following

    def _match_queues(self) -> None:
        """Serves the queues of the unsettled pools. One whose first job cannot go on drops out."""
        number = self.unsettled_pool
        while number != BLANK:
            pool = self.pools[number]
            if self.has_stoppages and pool.can_stop and pool.queue_count > 0:
                while self._stop_last(pool):
                    pass
            for at in range(pool.first_queue, pool.first_queue + pool.queue_count):
                self._offer(self.queues[self.links[at]])
            number = pool.next_unsettled
        while True:
            if self.has_holds and self._least(CLAIMS) < math.inf:
                number = self._pop(CLAIMS)
            elif self._least(OFFERS) < math.inf:
                number = self._pop(OFFERS)
            else:
                return
            self._serve_first(self.queues[number])

    def _offer(self, queue: Queue) -> None:
        is_ready = queue.waiting >= queue.load_min or queue.overdue > 0
        if is_ready and self._free_pool(queue) != BLANK:
            first = self.entries[self.entries[queue.jobs].child]
            self._remove(queue.entry)
            self._push(queue.offers, queue.entry, first.first, first.second)

    def _serve_first(self, queue: Queue) -> None:
        pool = self._free_pool(queue)
        if pool == BLANK:
            return
        job = self._pop_job(queue.jobs)
        self._quit_queue(job)
        if self.has_holds and queue.is_for_units:
            self._take_unit(job)
            if job.queue != BLANK:
                self._offer(self.queues[job.queue])
        else:
            self._start(job, self.pools[pool])
            if self.has_loads:
                self._start_load(job, queue)
        self._offer(queue)
