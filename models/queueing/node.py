"""The node for a plain network: one class, servers of its own at each station, and no further rule."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from disco_core import Event, Node, compiled, uncompiled

from .choices import DEFAULT_CLASS
from .laws import EXPONENTIAL, GAMMA, LOGNORMAL, by_moments
from .trace import ServerNumbers, record_visit, server_name


class Job(NamedTuple):
    number: int
    entered: float


class Station(Node):
    """First come, first served, so a job's whole visit is known when it arrives, and takes one call."""

    is_rewindable = True
    busy_until: list[float]  # A heap with an epoch for each server that has had work.
    departures: list[float]  # A heap with an epoch for each job inside, if the capacity is finite.

    def initialize(self, trace: bool = False) -> None:
        row = {name: self.data[name][0] for name in self.data}
        self.servers, self.initial_jobs = int(row["servers"]), int(row["initial_jobs"])
        self.capacity = math.inf if math.isnan(row["capacity"]) else float(row["capacity"])
        law = by_moments(row["service_distribution"], float(row["service_mean"]), float(row["service_sd"]))
        self.distribution, self.parameters = law.kind, law.arguments[:2]
        # A scenario that the first release stored lacks these three.
        self.next_number, self.station_count = int(row.get("number", 0)), int(row.get("station_count", 0))
        self.logs_loss_share = bool(row.get("logs_loss_share", False))
        self.trace, self.unfinished = bool(trace), 0
        if self.trace:
            self.numbers, self.booked = ServerNumbers(), list[tuple[float, int]]()
        self.arrivals, self.service, self.routing = map(self.stream, ("arrivals", "service", "routing"))
        self.mean_gap = 1 / float(row["arrival_rate"]) if row["arrival_rate"] else math.inf
        self.next_arrival = math.inf

        routes = self.data.outbound("jobs")
        shares = routes["weight"][np.argsort(routes["target_node"])]  # In the order of the successors.
        self.thresholds = np.cumsum(shares, dtype=float)
        if len(shares) and not row["exit_share"]:
            self.thresholds[-1] = 1
        self.has_choice = bool(len(shares) and self.thresholds[0] < 1)

        self.busy_until, self.departures, self.busy_time = [], [], 0.0
        # A station that no job reaches has these metrics too.
        for metric in ("entered", "completed", "losses"):
            self.dlogger.count(metric, 0)
        for metric in ("jobs_in_system", "jobs_waiting", "throughput"):
            self.dlogger.level(metric, 0)

    @compiled(payload=Job)
    def on_events(self, simproc: str, events: list[Event]) -> None:
        if self.epoch == 0:
            if self.mean_gap < math.inf:
                self.next_arrival = self.arrivals.exponential(self.mean_gap)
            for _ in range(self.initial_jobs):
                self._visit(self._new_job())
        for event in events:
            self._visit(event.data)
        if self.epoch == 0 or self.epoch >= self.next_arrival:
            while self.epoch >= self.next_arrival:
                self._visit(self._new_job())
                self.next_arrival += self.arrivals.exponential(self.mean_gap)
            self.wakeup(self.next_arrival)

    def finalize(self) -> None:
        self.dlogger.ratio("utilisation", self.busy_time, self.servers * (self.duration - self.warmup))
        self.dlogger.count("unfinished", self.unfinished)

    def _new_job(self) -> Job:
        self.dlogger.count("entered")
        self.next_number += self.station_count
        return Job(self.next_number - self.station_count, self.epoch)

    def _visit(self, job: Job) -> None:
        now = self.epoch
        is_lost = self.capacity < math.inf and self._is_full()
        start, end = (math.nan, math.nan) if is_lost else self._serve()
        if self.trace:
            self._record(job.number, start, end)
        if self.logs_loss_share:
            self.dlogger.ratio("loss_share", 1.0 if is_lost else 0.0, 1.0)
        if is_lost:
            self.dlogger.count("losses")
            return
        if end >= self.duration:
            self.unfinished += 1
        if self.capacity < math.inf:
            heapq.heappush(self.departures, end)

        self.dlogger.tally("wait", start - now, at=start, dated=now)
        self.dlogger.interval("jobs_in_system", now, end)
        self.dlogger.interval("jobs_waiting", now, start)
        self.dlogger.interval("throughput", start, end, 1 / (end - start))
        self.busy_time += max(0.0, min(end, self.duration) - max(start, self.warmup))

        successors = self.successors("jobs")
        route = np.searchsorted(self.thresholds, self.routing.random(), "right") if self.has_choice else 0
        if route < len(successors):
            self.send_event(successors[route][0], "jobs", end, job)
        else:
            self.dlogger.tally("time_in_system", end - job.entered, at=end)
            self.dlogger.count("completed", at=end)

    @uncompiled
    def _record(self, number: int, start: float, end: float) -> None:
        if math.isnan(start):
            epochs, outcome = (start, end, self.epoch), "lost"
        elif end < self.duration:
            epochs, outcome = (start, end, end), "served"
        else:
            epochs, outcome = (start if start < self.duration else math.nan, math.nan, math.nan), "unfinished"
        server = None
        if start < self.duration:
            server = self._book_server(start, end)
        record_visit(self, number, DEFAULT_CLASS, self.name, (self.epoch, *epochs), outcome, server)

    def _book_server(self, start: float, end: float) -> str:
        """For the trace. `booked` is a heap of the servers' numbers, by the end of their services."""
        while self.booked and self.booked[0][0] <= start:
            self.numbers.give_back(heapq.heappop(self.booked)[1])
        number = self.numbers.take()
        heapq.heappush(self.booked, (end, number))
        return server_name(self.name, number)

    def _is_full(self) -> bool:
        while self.departures and self.departures[0] <= self.epoch:
            heapq.heappop(self.departures)
        return len(self.departures) >= self.capacity

    def _serve(self) -> tuple[float, float]:
        """Books the server that is free first, and returns when the service starts and ends."""
        busy_until = self.busy_until
        if len(busy_until) < self.servers and (not busy_until or busy_until[0] > self.epoch):
            heapq.heappush(busy_until, self.epoch)
        start = max(self.epoch, busy_until[0])
        # A draw can be so small that rounding loses it, and no service may take no time.
        end = start + max(self._service_time(), 1e-15 * start + 1e-200)
        if len(busy_until) == 1:
            busy_until[0] = end
        else:
            heapq.heapreplace(busy_until, end)
        return start, end

    def _service_time(self) -> float:
        first, second = self.parameters
        if self.distribution == EXPONENTIAL:
            return self.service.exponential(first)
        if self.distribution == GAMMA:
            return self.service.gamma(first, second)
        return self.service.lognormal(first, second) if self.distribution == LOGNORMAL else first
