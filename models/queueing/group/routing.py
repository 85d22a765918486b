"""Where a job goes next: by chance, to the shortest queue, by its own steps, or on a detour."""

from typing import Any

from ..choices import SERVED
from .distributions import BLANK
from .matching import Matching
from .records import Record, Records
from .state import CHOOSING, Job, Station

FORKS_A_SLOT = 4
"""One for each way of leaving it: served, lost, baulked and abandoned."""


class Fork(Record):
    """The routes among which a job chooses."""

    first_route: int
    route_count: int
    thresholds: int  # Where those of its routes start; BLANK if there is nothing to draw.


class Step(Record):
    """One visit of a job that has its own."""

    service: int
    patience: float
    route: int  # To the next step; BLANK after the last.


class Routing(Matching):
    forks: Records[Fork]
    steps: Records[Step]
    refusals: list[tuple[int, int]]  # At this epoch: a station, and the same job's refusal before it.
    routings: Any  # Streams, one for each slot.
    detours: Any
    own_services: Any

    def _draw_route(self, job: Job, outcome: int) -> int:
        """BLANK if the job is to leave the network."""
        fork = self.forks[FORKS_A_SLOT * job.slot + outcome]
        choice = 0
        if fork.thresholds != BLANK:
            if self.has_detours and outcome != SERVED:
                chance = self.detours[job.slot].random()
            else:
                chance = self.routings[job.slot].random()
            choice = self._pick(fork.thresholds, fork.route_count, chance) - fork.thresholds
        if choice < fork.route_count:
            return fork.first_route + choice
        return BLANK

    def _take_step(self, job: Job, step: int) -> None:
        """For a job that is on its way to that step, which may be BLANK."""
        job.step = step
        if step == BLANK:
            return
        job.patience = self.steps[step].patience
        if self.steps[step].service != BLANK:
            job.law = self.steps[step].service
            job.work = self._draw(job.law, self.own_services[job.slot], False)

    def _draw_detour(self, job: Job, outcome: int) -> int:
        """The route of a job that is turned away. It has none the second time at one station and epoch."""
        station = self.slots[job.slot].station
        if job.refused_at != self.epoch:
            job.refusal, job.refused_at = BLANK, self.epoch
        refusal = job.refusal
        while refusal != BLANK:
            refuser, refusal = self.refusals[refusal]
            if refuser == station:
                return BLANK
        self.refusals.append((station, job.refusal))
        job.refusal = len(self.refusals) - 1
        return self._draw_route(job, outcome)

    def _await_choice(self, job: Job) -> None:
        """A job chooses once all services of the epoch have ended, and by then no longer counts here."""
        self._expect(self.stations[self.slots[job.slot].station], -1)
        self._push(CHOOSING, job.line, 0.0, float(job.number))

    def _choose_shortest(self, job: Job) -> None:
        """Those that have chosen before it at this epoch count where they are going."""
        fork = self.forks[FORKS_A_SLOT * job.slot + SERVED]
        fewest = 0
        for route in range(fork.first_route, fork.first_route + fork.route_count):
            count = self._expect(self._target_of(route), 0)
            if route == fork.first_route or count < fewest:
                job.route, fewest = route, count
        self._expect(self.stations[self.slots[job.slot].station], 1)
        self._expect(self._target_of(job.route), 1)

    def _expect(self, station: Station, change: int) -> int:
        """Notes a job that is about to come or go, and returns how many a chooser is to count there."""
        if station.expected_at != self.epoch:
            station.expected, station.expected_at = 0, self.epoch
        station.expected += change
        return station.present + station.expected

    def _target_of(self, route: int) -> Station:
        return self.stations[self.slots[self.routes[route].slot].station]
