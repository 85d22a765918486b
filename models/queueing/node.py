"""The model's one kind of node."""

import heapq
import math
from typing import Any

import numpy as np

from disco_core import Event, Node, compiled

DISTRIBUTIONS = ("exponential", "deterministic", "gamma", "lognormal")
EXPONENTIAL, DETERMINISTIC, GAMMA, LOGNORMAL = range(4)


class Station(Node):
    """First come, first served, so a job's whole visit is known when it arrives, and takes one call.

    An event is a job, and its payload the epoch at which the job entered the network.
    """

    busy_until: list[float]  # A heap with an epoch for each server that has had work.
    departures: list[float]  # A heap with an epoch for each job inside, if the capacity is finite.

    def initialize(self) -> None:
        row = {name: self.data[name][0] for name in self.data}
        self.servers, self.initial_jobs = int(row["servers"]), int(row["initial_jobs"])
        self.capacity = math.inf if math.isnan(row["capacity"]) else float(row["capacity"])
        self.distribution, self.parameters = _service_law(row)
        self.arrivals, self.service, self.routing = map(self.stream, ("arrivals", "service", "routing"))
        self.mean_gap = 1 / float(row["arrival_rate"]) if row["arrival_rate"] else math.inf
        self.next_arrival = self.arrivals.exponential(self.mean_gap) if self.mean_gap < math.inf else math.inf

        routes = self.data.outbound("jobs")
        shares = routes["weight"][np.argsort(routes["target_node"])]  # In the order of the successors.
        self.thresholds = np.cumsum(shares, dtype=float)
        if len(shares) and not row["exit_share"]:
            self.thresholds[-1] = 1
        self.has_choice = bool(len(shares) and self.thresholds[0] < 1)

        self.busy_until, self.departures, self.busy_time = [], [], 0.0
        # A station that no job reaches has these metrics too.
        self.dlogger.count("losses", 0)
        for metric in ("jobs_in_system", "jobs_waiting", "throughput"):
            self.dlogger.level(metric, 0)

    @compiled(payload=float)
    def on_events(self, simproc: str, events: list[Event]) -> None:
        if self.epoch == 0:
            for _ in range(self.initial_jobs):
                self._visit(0.0)
        for event in events:
            self._visit(event.data)
        if self.epoch == 0 or self.epoch >= self.next_arrival:
            while self.epoch >= self.next_arrival:
                self._visit(self.epoch)
                self.next_arrival += self.arrivals.exponential(self.mean_gap)
            self.wakeup(self.next_arrival)

    def finalize(self) -> None:
        self.dlogger.ratio("utilisation", self.busy_time, self.servers * (self.duration - self.warmup))

    def _visit(self, entered: float) -> None:
        now = self.epoch
        if self.capacity < math.inf and self._is_full():
            self.dlogger.count("losses")
            return
        start, end = self._serve()
        if self.capacity < math.inf:
            heapq.heappush(self.departures, end)

        self.dlogger.tally("wait", start - now, at=start)
        self.dlogger.interval("jobs_in_system", now, end)
        self.dlogger.interval("jobs_waiting", now, start)
        self.dlogger.interval("throughput", start, end, 1 / (end - start))
        self.busy_time += max(0.0, min(end, self.duration) - max(start, self.warmup))

        successors = self.successors("jobs")
        route = np.searchsorted(self.thresholds, self.routing.random(), "right") if self.has_choice else 0
        if route < len(successors):
            self.send_event(successors[route][0], "jobs", end, entered)
        else:
            self.dlogger.tally("time_in_system", end - entered, at=end)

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
        heapq.heapreplace(busy_until, end)
        return start, end

    def _service_time(self) -> float:
        first, second = self.parameters
        if self.distribution == EXPONENTIAL:
            return self.service.exponential(first)
        if self.distribution == GAMMA:
            return self.service.gamma(first, second)
        return self.service.lognormal(first, second) if self.distribution == LOGNORMAL else first


def _service_law(row: dict[str, Any]) -> tuple[int, tuple[float, float]]:
    """The distribution, and the parameters that give it the row's mean and standard deviation."""
    distribution, mean = DISTRIBUTIONS.index(row["service_distribution"]), float(row["service_mean"])
    if distribution == EXPONENTIAL:
        return distribution, (mean, 0.0)
    if distribution == DETERMINISTIC or (squared_cv := (float(row["service_sd"]) / mean) ** 2) < 1e-30:
        return DETERMINISTIC, (mean, 0.0)
    if distribution == GAMMA:
        return distribution, (1 / squared_cv, mean * squared_cv)
    variance = math.log1p(squared_cv)
    return distribution, (math.log(mean) - variance / 2, math.sqrt(variance))
