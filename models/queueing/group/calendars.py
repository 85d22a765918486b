"""Periods, and what they govern: the rows of a roster, and arrivals from outside."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..choices import OVERTIME
from .blocking import Blocking
from .distributions import BLANK
from .metrics import ENTERED, UNLIMITED
from .records import Record, Records
from .state import ARRIVALS, SHIFTS


class Row(Record):
    """A row of `pools` or `arrivals`. `turn` counts the repeats of its period."""

    begin: float
    end: float
    every: float  # 0 if it does not repeat.
    turn: int
    wraps: bool
    is_open: bool
    entry: int  # In SHIFTS or ARRIVALS.
    place: int  # The pool, or the slot.
    size: int  # The servers, or the law of the batch.
    gap: int  # A law; BLANK for arrivals at a time.
    stream: int  # Of the gaps.
    service: int
    patience: float  # NaN if blank.
    step: int  # The first of its jobs' own, or BLANK.


def closes_at(row: Row) -> float:
    """Worked out as the next period's beginning is, so that rounding leaves no gap between two shifts."""
    return row.end + (row.turn + row.wraps) * row.every


def next_opening(row: Row) -> float:
    """Goes on to the row's next period."""
    row.turn += 1
    if row.every == 0:
        return math.inf
    return row.begin + row.turn * row.every


def is_steady(rows: Records[Row], duration: float) -> bool:
    """Whether no row opens late or closes by the run's end, other than in a cycle too short to show."""
    once = rows["every"] == 0
    is_dated = (rows["begin"] > 0) | (rows["end"] <= duration)
    return not (once & is_dated).any() and not (20 * rows["every"] > duration).any()


class Calendars(Blocking):
    shifts: Records[Row]
    sources: Records[Row]
    supplies: NDArray[np.int64]  # The sources that never run out.
    station_count: int  # In the network.
    gaps: Any  # Streams, one for each source that has gaps.
    batches: Any  # Streams, one for each slot.

    def _change_shift(self, row: Row) -> None:
        """At one epoch, all rows that end come before those that begin."""
        pool = self.pools[row.place]
        self._log_duty(pool)
        row.is_open = not row.is_open
        sign = 1 if row.is_open else -1
        if row.size == UNLIMITED:
            pool.unlimited_rows += sign
        else:
            pool.staff += sign * row.size
        pool.servers = UNLIMITED if pool.unlimited_rows > 0 else pool.staff
        if row.is_open:
            pool.most_servers = max(pool.most_servers, pool.servers)
            self._push(SHIFTS, row.entry, closes_at(row), 0.0)
        else:
            if pool.shift_end == OVERTIME:
                self._send_home(pool)
            self._push(SHIFTS, row.entry, next_opening(row), 1.0)
        if pool.is_measured:
            self.dlogger.level("servers_on_duty", pool.servers, self.pool_names[row.place])
        self._unsettle(row.place)

    def _arrivals_due(self, number: int) -> int:
        """Sets a source's next timer, and returns how many jobs come now: none as a period opens."""
        row = self.sources[number]
        size = 0
        if row.is_open and row.size == BLANK:
            size = 1
        elif row.is_open:
            size = int(self._draw(row.size, self.batches[row.place], True))
        if row.gap == BLANK:
            due = next_opening(row)
        else:
            due = self.epoch + self._draw(row.gap, self.gaps[row.stream], True)
            row.is_open = due < closes_at(row)
            if not row.is_open:
                due = next_opening(row)
        if due < math.inf:
            self._push(ARRIVALS, row.entry, due, float(number))
        return size

    def _supply_is_wanted(self, row: Row) -> bool:
        slot = self.slots[row.place]
        pool, station = self.pools[slot.pool], self.stations[slot.station]
        if station.present >= station.capacity:
            return False
        if self.has_holds and slot.held != BLANK and self._free_pool(self.queues[slot.unit_queue]) == BLANK:
            return False
        if self.has_matching and slot.queue != BLANK:
            return self._free_pool(self.queues[slot.queue]) != BLANK
        return pool.taken < pool.servers

    def _enter(self, row: Row, may_baulk: bool) -> None:
        """One job comes from outside. Its number tells its station, and how many came there before it."""
        slot = self.slots[row.place]
        station = self.stations[slot.station]
        job = self._new_job(station.entered * self.station_count + station.number, self.epoch, row.place)
        station.entered += 1
        if row.service != BLANK:
            job.law, job.work = row.service, self._draw(row.service, self.own_services[row.place], False)
        job.patience = row.patience
        if self.has_steps:
            self._take_step(job, row.step)
        self._log(ENTERED, slot, 1.0)
        self._reach(job, may_baulk)
