"""A line of 50 M/M/1 stations at 80% load.

disco and SimPy keep each station's wait and each job's time in the system. cimba counts jobs in containers,
its fastest way, and so keeps only the queues' lengths.
"""

import random

import cimba as cb
import numpy as np
import simpy

from benchmarks.harness import row
from benchmarks.workloads import ARRIVAL_RATE, STATIONS, python_line, queueing_line, race
from tests.support.warm import warm_workers

WAIT = ARRIVAL_RATE / (1 - ARRIVAL_RATE)


def checked(visits, wait, duration):
    """The line starts empty, so a short run falls a little below the steady state."""
    np.testing.assert_allclose(visits, ARRIVAL_RATE * STATIONS * duration, rtol=0.07)
    np.testing.assert_allclose(wait, WAIT, rtol=0.2)
    return visits


def run_simpy(duration):
    def job():
        entered = environment.now
        for number, station in enumerate(stations):
            arrived = environment.now
            with station.request() as request:
                yield request
                waits[number] += environment.now - arrived
                visits[number] += 1
                yield environment.timeout(chance.expovariate(1))
        times_in_system.append(environment.now - entered)

    def arrivals():
        while True:
            yield environment.timeout(chance.expovariate(ARRIVAL_RATE))
            environment.process(job())

    environment, chance = simpy.Environment(), random.Random(1)
    stations = [simpy.Resource(environment) for _ in range(STATIONS)]
    waits, visits, times_in_system = [0.0] * STATIONS, [0] * STATIONS, []
    environment.process(arrivals())
    environment.run(duration)
    return checked(sum(visits), sum(waits) / sum(visits), duration)


class CimbaStation(cb.Model):
    queue: cb.Container
    following: cb.Ref["CimbaStation"] | None = None
    visits: cb.Output[int]
    waiting: cb.Output[float]

    @cb.process
    def serve(self):
        self.visits = 0
        while True:
            self.queue.get(1)
            self.visits += 1
            cb.hold(cb.random.exponential(1.0))
            if self.following is not None:
                self.following.queue.put(1)

    @cb.on_end
    def measure(self):
        self.waiting = self.queue.mean_level()


class CimbaLine(cb.Model):
    stations: list[CimbaStation]

    def __init__(self):
        self.stations = [CimbaStation() for _ in range(STATIONS)]
        for station, following in zip(self.stations, self.stations[1:], strict=False):
            station.following = following

    @cb.process
    def arrivals(self):
        while True:
            cb.hold(cb.random.exponential(1 / ARRIVAL_RATE))
            self.stations[0].queue.put(1)


def run_cimba(duration):
    model = CimbaLine()
    results = cb.Experiment(model, window=cb.Window(duration=duration)).run(workers=1, on_failure="raise")
    visits = sum(results[station].visits.values.sum() for station in model.stations)
    waiting = sum(results[station].waiting.values.sum() for station in model.stations)
    return checked(visits, waiting * duration / visits, duration)


def main() -> None:
    python, queueing = python_line(), queueing_line()
    with warm_workers() as replicate:

        def run_disco(workload, duration):
            """An event is a visit, to any station but the first."""
            result = replicate(workload, duration)
            return checked(result.events * STATIONS / (STATIONS - 1), result.metrics["wait"].value, duration)

        rates = race(
            {
                "Python nodes": lambda: run_disco(python, 40_000),
                "SimPy": lambda: run_simpy(6000),
                "the queueing model": lambda: run_disco(queueing, 200_000),
                "cimba": lambda: run_cimba(200_000),
            }
        )
    for side, peer in (
        ("Python nodes", "SimPy"),
        ("the queueing model", "cimba"),
        ("the queueing model", "SimPy"),
    ):
        note = (
            f"{np.median(rates[side]) / 1e6:.2f} against {np.median(rates[peer]) / 1e6:.2f} million visits/s"
        )
        row(f"Line of {STATIONS} M/M/1, {side}", peer, rates[side] / rates[peer], note)


if __name__ == "__main__":
    main()
