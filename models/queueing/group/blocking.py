"""Jobs that keep their servers until their targets have room."""

import math

from .distributions import BLANK
from .state import BLOCKED, READY, Job, Station
from .visits import Visits


class Blocking(Visits):
    """READY holds the stations that may have room for a blocked job, by the end of that job's service."""

    def _may_block(self, job: Job) -> bool:
        """A job's own step may lead back to where a detour has taken it, and such a route never blocks."""
        if job.route == BLANK or not self.routes[job.route].blocks:
            return False
        if self.has_steps:
            return self.slots[self.routes[job.route].slot].station != self.slots[job.slot].station
        return True

    def _has_room_for(self, job: Job) -> bool:
        target = self._target_of(job.route)
        return target.present < target.capacity

    def _block(self, job: Job) -> None:
        target = self._target_of(job.route)
        self._set_phase(job, BLOCKED)
        self._push(target.blocked, job.line, job.end, float(job.number))
        self._offer_room(target)

    def _offer_room(self, station: Station) -> None:
        """To be called when a job has left a station, or is newly bound for it."""
        if self._least(station.blocked) < math.inf and station.present < station.capacity:
            longest = self.entries[self.entries[station.blocked].child]
            self._remove(station.entry)
            self._push(READY, station.entry, longest.first, longest.second)

    def _move_blocked(self, index: int) -> None:
        """Moves that job, if there is one, and then each that can move after it."""
        while index >= 0:
            job = self.jobs[index]
            source = self.stations[self.slots[job.slot].station]
            self._leave(job)
            self._offer_room(source)
            self._reach(job, True)
            self._settle(False)
            index = self._next_to_move()
        self._settle(True)

    def _next_to_move(self) -> int:
        """Of the blocked jobs that can move, the one whose service ended first; or -1."""
        while self._least(READY) < math.inf:
            target = self.stations[self._pop(READY)]
            if target.present < target.capacity:
                job = self._pop(target.blocked)
                self._offer_room(target)
                return job
        return -1
