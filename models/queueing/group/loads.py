"""Jobs that are served together. They form a ring, in which one has the server and the rest no pool."""

from .distributions import BLANK
from .heaps import NONE
from .queues import Queue
from .servers import Servers
from .state import WAITING, Job


class Loads(Servers):
    def _start_load(self, first: Job, queue: Queue) -> None:
        """Those who go with a job that has just started: the next in its queue, or those it had before."""
        if queue.is_for_loads:
            size = min(queue.waiting + 1, queue.load_max)
            for _ in range(size - 1):
                self._board(self._pop_job(queue.jobs), first)
            self.dlogger.tally("load_size", size, self.station_names[self.slots[first.slot].station])
        other = self.jobs[first.next_in_load]
        while other.index != first.index:
            self._work(other, self.pools[first.pool])
            other = self.jobs[other.next_in_load]

    def _board(self, job: Job, first: Job) -> None:
        self._quit_queue(job)
        self._remove(job.timer)
        job.start, job.left = self.epoch, first.work
        job.pool, job.is_overtime = BLANK, False
        self._log_wait(job)
        job.next_in_load, job.previous_in_load = first.index, first.previous_in_load
        self.jobs[first.previous_in_load].next_in_load = job.index
        first.previous_in_load = job.index
        if self.trace:
            job.ticket = first.ticket
            self._note_start(job.serial, job.ticket, first.pool)

    def _stop_load(self, first: Job) -> None:
        """The others stay with a job that has been stopped, and go on when it does."""
        other = self.jobs[first.next_in_load]
        while other.index != first.index:
            other.left = first.left
            self._remove(other.timer)
            self._set_phase(other, WAITING)
            other = self.jobs[other.next_in_load]

    def _leave_load(self, job: Job) -> None:
        """For a job that is not the last of its load to go. The server stays with those that are left."""
        heir = self.jobs[job.next_in_load]
        heir.previous_in_load = job.previous_in_load
        self.jobs[job.previous_in_load].next_in_load = heir.index
        job.next_in_load = job.previous_in_load = job.index
        if job.pool == BLANK:
            return
        heir.pool, heir.is_overtime, heir.since = job.pool, job.is_overtime, self.epoch
        duty = self.entries[job.duty]
        if duty.previous != NONE:
            self._remove(job.duty)
            self._push(self.pools[job.pool].busy, heir.duty, duty.first, duty.second)
