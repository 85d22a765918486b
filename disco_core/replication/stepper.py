"""Advances one partition as far as the lead and the other workers' promises allow."""

from __future__ import annotations

import math

import numpy as np

from disco_core.kernel.channels import plan_channels
from disco_core.kernel.promises import Promises
from disco_core.kernel.topology import Ids
from disco_core.replication.failures import explain
from disco_core.replication.messages import Failed
from disco_core.replication.simulation import Simulation

_CREEPS_BEFORE_ASKING = 3


class Stepper:
    """Positions are (epoch, place) pairs, in the order of calls."""

    def __init__(self, simulation: Simulation, placement: Ids, partition: int, epoch: float) -> None:
        self._simulation, self._scheduler = simulation, simulation.scheduler
        channels = plan_channels(simulation.topology, placement, partition)
        self.promises = Promises(self._scheduler, channels)
        self.promises.raise_floor(epoch)
        self._ranks = np.flatnonzero(placement[simulation.topology.order % len(placement)] == partition)
        # Whole windows would let two workers on a cycle fall into taking turns; halves keep both busy.
        self._stride = channels.window / 2
        self._has_neighbours = bool(self.promises.inbound or self.promises.outbound)
        # Long enough that working out the promises after each step costs little beside it.
        self.step_s = 1e-3 + 2e-7 * len(channels.sole_link) if self._has_neighbours else 0.02
        self._limit = self._ceiling = (math.inf, 0)
        self._creeps = 0
        self.is_running = False
        self.done_until = self.frontier = epoch

    def run_until(self, epoch: float, rank: int) -> None:
        self._limit = min((epoch, int(self._ranks.searchsorted(rank))), self._ceiling)
        self.is_running = True

    def step(self, max_calls: int, budget_s: float) -> int | Failed:
        """Makes some calls, and returns how many. It stops running when it has reached its limit."""
        scheduler, horizon = self._scheduler, self.promises.horizon()
        end, next_epoch = min(self._limit, horizon), scheduler.next_due[0]
        if next_epoch < next_epoch + self._stride < end[0]:
            end = next_epoch + self._stride, 0
        calls = 0
        try:
            calls = scheduler.run(*end, max_calls, budget_s) if max_calls else 0
        except (Exception, SystemExit) as error:
            self._ceiling = epoch, place = scheduler.next_due
            self.is_running = False
            return Failed(epoch, int(self._ranks[place]), explain(error))
        if calls:
            self.done_until, self._creeps = math.nextafter(self._simulation.ledger.now, math.inf), 0
            if self._simulation.ledger.rows.is_full:
                self._simulation.write_rows()
        frontier = min(scheduler.next_due, horizon)
        self._creeps += not calls and frontier[0] > self.frontier and self._stride < math.inf
        self.frontier = frontier[0]
        if frontier >= self._limit:
            self.is_running, self.done_until = False, self._limit[0]
        return calls

    def is_creeping(self) -> bool:
        """True once for every few steps in which only promises moved."""
        if creeping := self._creeps >= _CREEPS_BEFORE_ASKING:
            self._creeps = 0
        return creeping

    def update_promises(self) -> None:
        if self._has_neighbours:
            self.promises.update(self._limit[0])
