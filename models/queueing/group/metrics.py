"""Logs each metric by station, and once more for the job's class."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core import uncompiled

from ..trace import OUTCOMES, ServerNumbers, record_visit, server_name
from .distributions import BLANK
from .records import viewed_as
from .state import BLOCKED, DOWN, GONE, WAITING, WORKING, Job, Pool, Slot, State

METRICS = (
    *("completed", "losses", "baulks", "abandonments", "unfinished", "entered"),
    *("loss_share", "baulk_share", "abandon_share", "service_level"),
    *("jobs_in_system", "jobs_waiting", "throughput", "output"),
    *("wait", "time_in_system"),
)
# The first five are also the outcomes of a visit.
UNFINISHED, ENTERED = range(4, 6)
LOSS_SHARE, BAULK_SHARE, ABANDON_SHARE, SERVICE_LEVEL = range(6, 10)
JOBS_IN_SYSTEM, JOBS_WAITING, THROUGHPUT, OUTPUT, WAIT, TIME_IN_SYSTEM = range(10, 16)
SHARES_OF_DUTY = {WORKING: "utilisation", BLOCKED: "blocked_share", DOWN: "down_share"}
UNLIMITED = 2**62
ROUNDING = 1e-14
"""As a share of the epoch. A wait has the rounding of two epochs, and one just at its target is in time."""


class Metrics(State):
    names: list[str]  # METRICS, and then the same for each class.
    station_names: list[str]
    pool_names: list[str]
    class_names: list[str]  # For each slot.
    kept: list[str]  # The metrics that need not be 0 in this scenario.
    keeps: NDArray[np.bool_]  # The same, for each of METRICS.
    server_time: NDArray[
        np.float64
    ]  # By pool and phase. A last row takes the time of those whose pool is BLANK.
    changed_slot: int  # The first of a chain.
    trace: bool
    numbers: defaultdict[int, ServerNumbers]  # This and the rest are for the trace. By pool.
    taken_servers: dict[int, tuple[int, int]]  # The pool and the number, by ticket.
    first_servers: dict[int, str]  # By a job's serial.

    def _log(self, metric: int, slot: Slot, amount: float) -> None:
        """What belongs to this epoch. For a rate, such as the throughput, one call is one more."""
        key, now, offset = self.station_names[slot.station], self.epoch, slot.names
        while True:
            name = self.names[offset + metric]
            if metric >= WAIT:
                self.dlogger.tally(name, amount, key)
            elif metric >= THROUGHPUT:
                # A rate is a level, so that stations add up. Each job is a spike with an area of 1.
                end = now + (1e-12 * now + 1e-200)
                self.dlogger.interval(name, now, end, 1 / (end - now), key)
            else:
                self.dlogger.count(name, amount, key)
            if offset == 0:
                return
            offset = 0

    def _log_by_arrival(self, metric: int, job: Job, amount: float, weight: float) -> None:
        """A wait, or the parts of a share. It counts now, but over time it belongs to the job's arrival."""
        slot = self.slots[job.slot]
        key, offset = self.station_names[slot.station], slot.names
        while True:
            name = self.names[offset + metric]
            if metric == WAIT:
                self.dlogger.tally(name, amount, key, dated=job.arrival)
            else:
                self.dlogger.ratio(name, amount, weight, key, dated=job.arrival)
            if offset == 0:
                return
            offset = 0

    def _log_wait(self, job: Job) -> None:
        """A wait has ended in a first start."""
        slot, wait = self.slots[job.slot], self.epoch - job.arrival
        self._log_by_arrival(WAIT, job, wait, 1.0)
        if slot.target_wait < math.inf:
            is_in_time = wait <= slot.target_wait + ROUNDING * self.epoch
            self._log_by_arrival(SERVICE_LEVEL, job, 1.0 if is_in_time else 0.0, 1.0)

    def _set_phase(self, job: Job, phase: int) -> None:
        """Keeps the counts of the jobs that are present and waiting, and the servers' times."""
        slot = self.slots[job.slot]
        if job.phase < WAITING and self.epoch > self.warmup:
            self.server_time[job.pool, job.phase] += self.epoch - max(job.since, self.warmup)
        present = int(job.phase == GONE) - int(phase == GONE)
        waiting = int(phase == WAITING) - int(job.phase == WAITING)
        job.phase, job.since = phase, self.epoch
        if present == 0 and waiting == 0:
            return
        station = self.stations[slot.station]
        station.present, slot.present = station.present + present, slot.present + present
        station.waiting, slot.waiting = station.waiting + waiting, slot.waiting + waiting
        if not slot.is_changed:
            slot.is_changed, slot.next_changed, self.changed_slot = True, self.changed_slot, job.slot

    def _log_levels(self) -> None:
        """Once an epoch, since most changes cancel out: a job that starts at once was never waiting."""
        while self.changed_slot != BLANK:
            slot = self.slots[self.changed_slot]
            slot.is_changed, self.changed_slot = False, slot.next_changed
            station, key = self.stations[slot.station], self.station_names[slot.station]
            if slot.present != slot.logged_present:
                self.dlogger.level("jobs_in_system", station.present, key)
                if slot.names:
                    self.dlogger.level(self.names[slot.names + JOBS_IN_SYSTEM], slot.present, key)
            if slot.waiting != slot.logged_waiting:
                self.dlogger.level("jobs_waiting", station.waiting, key)
                if slot.names:
                    self.dlogger.level(self.names[slot.names + JOBS_WAITING], slot.waiting, key)
            slot.logged_present, slot.logged_waiting = slot.present, slot.waiting

    def _log_duty(self, pool: Pool) -> None:
        """To be called before a pool's number of servers changes."""
        if self.epoch > self.warmup:
            pool.duty_time += pool.servers * (self.epoch - max(pool.duty_since, self.warmup))
        pool.duty_since = self.epoch

    def _log_visit(self, job: Job, outcome: int) -> None:
        if self.trace:
            self._record(job.number, job.serial, job.slot, job.arrival, job.start, job.end, outcome)

    @uncompiled
    def _record(
        self, number: int, serial: int, slot: int, arrival: float, start: float, end: float, outcome: int
    ) -> None:
        epochs = arrival, start, end, math.nan if outcome == UNFINISHED else self.epoch
        station = self.station_names[self.slots["station"][slot]]
        server = self.first_servers.pop(serial, None)
        record_visit(self, number, self.class_names[slot], station, epochs, OUTCOMES[outcome], server)

    @uncompiled
    def _note_start(self, serial: int, ticket: int, pool: int) -> None:
        if ticket not in self.taken_servers:
            self.taken_servers[ticket] = pool, self.numbers[pool].take()
        _, number = self.taken_servers[ticket]
        self.first_servers.setdefault(serial, server_name(self.pool_names[pool], number))

    @uncompiled
    def _note_release(self, ticket: int) -> None:
        pool, number = self.taken_servers.pop(ticket)
        self.numbers[pool].give_back(number)

    def _close_metrics(self) -> None:
        """In lists, since NumPy's calls on a few records would take longer than a short run."""
        now, warmup, times = self.epoch, self.warmup, self.server_time.tolist()
        present = (self.jobs["phase"] != GONE).nonzero()[0]
        if len(present):
            jobs = self.jobs.take(present)
            self._log_unfinished(jobs)
            self._add_time_under_way(jobs, times)
        shares = [(phase, metric) for phase, metric in SHARES_OF_DUTY.items() if metric in self.kept]
        pools = _rows(self.pools, "is_measured", "servers", "duty_time", "duty_since")
        for key, own, (is_measured, servers, duty, since) in zip(self.pool_names, times, pools, strict=False):
            if not is_measured:
                continue
            duty += servers * (now - max(since, warmup))
            for phase, metric in shares:
                self.dlogger.ratio(metric, own[phase], duty, key)

    def _log_unfinished(self, jobs: Any) -> None:
        """A job that has not started and is past its target has missed it for good."""
        now, slots = self.epoch, list(_rows(self.slots, "station", "names", "target_wait"))
        counts = [0] * len(slots)
        overdue: list[list[float]] = [[] for _ in slots]
        for slot, arrival, start in _rows(jobs, "slot", "arrival", "start"):
            _, _, target = slots[slot]
            counts[slot] += 1
            if math.isnan(start) and now - arrival > target + ROUNDING * now:
                overdue[slot].append(arrival)
        for (station, offset, _), count, arrivals in zip(slots, counts, overdue, strict=True):
            if count:
                self._log_left_behind(offset, self.station_names[station], count, arrivals)
        if self.trace:
            for job in viewed_as(Job, jobs):
                self._log_visit(job, UNFINISHED)

    def _log_left_behind(self, offset: int, key: str, count: int, overdue: list[float]) -> None:
        """For a slot's class and for all. `overdue` has arrivals, of which there may be millions."""
        for first_name in sorted({offset, 0}):
            self.dlogger.count(self.names[first_name + UNFINISHED], count, key)
            name = self.names[first_name + SERVICE_LEVEL]
            for arrival in overdue:
                self.dlogger.ratio(name, 0.0, 1.0, key, dated=arrival)

    def _add_time_under_way(self, jobs: Any, times: list[list[float]]) -> None:
        """Of the servers and the units that these jobs still have."""
        now, warmup = self.epoch, self.warmup
        for pool, phase, since in _rows(jobs, "pool", "phase", "since"):
            if phase < WAITING:
                times[pool][phase] += now - max(since, warmup)
        if self.has_holds:
            for unit, since in _rows(jobs, "unit", "unit_since"):
                if unit != BLANK:
                    times[unit][WORKING] += now - max(since, warmup)


def _rows(array: Any, *fields: str) -> Iterator[tuple[Any, ...]]:
    return zip(*[array[field].tolist() for field in fields], strict=True)


def opening_metrics(node: Any) -> tuple[list[tuple[str, str]], list[tuple[str, int, str]]]:
    """What a node logs before epoch 0: the name and key of each count, and each level with its value."""
    places = [(0, key) for key in node.station_names]
    slots = zip(node.slots["names"].tolist(), node.slots["station"].tolist(), strict=True)
    places += [(offset, node.station_names[station]) for offset, station in slots if offset]
    kept = np.flatnonzero(node.keeps).tolist()
    counts, levels = [], []
    for offset, key in places:
        for metric in kept:
            if metric < LOSS_SHARE:
                counts.append((node.names[offset + metric], key))
            elif JOBS_IN_SYSTEM <= metric < WAIT:
                levels.append((node.names[offset + metric], 0, key))
    if "servers_on_duty" in node.kept:
        for key, pool in zip(node.pool_names, node.pools, strict=True):
            if pool.is_measured:
                levels.append(("servers_on_duty", int(pool.servers), key))
    return counts, levels
