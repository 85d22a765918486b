"""`simulate` beside joblib and plain SimPy, on the models of docs/simpy-to-nodes.md."""

import itertools
import random
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np

from benchmarks.harness import interleave, row
from disco_core import SimPyNode, simulate
from tests.support.services import ROOT
from tests.test_docs import BLOCK

JOBS, COUNT, CALL_S = 2, 200, 0.05


def whole_line_in(env, waits):
    """The processes of the first step, for an environment that someone else runs."""
    import simpy

    def job():
        for station in stations:
            arrived = env.now
            with station.request() as turn:
                yield turn
                waits.append(env.now - arrived)
                yield env.timeout(chance.expovariate(1))

    def arrivals():
        while True:
            yield env.timeout(chance.expovariate(0.8))
            env.process(job())

    stations, chance = [simpy.Resource(env) for _ in range(10)], random.Random(1)
    env.process(arrivals())


def with_stores(duration):
    """The processes of the second step in one plain environment, with a store before each station."""
    import simpy

    def job(server, onward):
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1))
        if onward:
            onward.put(None)

    def arrivals(inbox, onward):
        server = simpy.Resource(env)
        while True:
            yield inbox.get() if inbox else env.timeout(random.expovariate(0.8))
            env.process(job(server, onward))

    env, waits = simpy.Environment(), []
    for inbox, onward in itertools.pairwise([None, *(simpy.Store(env) for _ in range(9)), None]):
        env.process(arrivals(inbox, onward))
    env.run(duration)
    return np.mean(waits)


class WholeLine(SimPyNode):
    def initialize(self):
        self.waits = []
        whole_line_in(self.env, self.waits)

    def finalize(self):
        self.dlogger.tally("wait", self.waits)


def against_joblib(line, run):
    def seeded(seed):
        random.seed(seed)
        return np.mean(line(duration)["wait"])

    # The fastest of several, since a busy moment would make the calls shorter than they are meant to be.
    duration = round(500 * CALL_S / min(interleave({"": lambda: line(500)}, rounds=9)[""]))
    with joblib.Parallel(JOBS) as parallel:
        sides = {
            "disco": lambda count=COUNT: run(line, duration=duration, replications=count),
            "joblib": lambda count=COUNT: parallel(joblib.delayed(seeded)(seed) for seed in range(count)),
        }
        for side in sides.values():
            side(8)
        seconds = interleave(sides)
    ratios = np.divide(seconds["joblib"], seconds["disco"])
    note = f"{np.median(seconds['disco']):.1f} s with the store and the report; warm workers on both sides"
    row(f"{COUNT} calls of a {CALL_S * 1e3:.0f} ms SimPy function, {JOBS} jobs", "joblib", ratios, note)


def second_call(run):
    seconds = []
    for shift in range(9):
        began = time.perf_counter()
        run(lambda rng, shift=shift: {"x": rng.random() + shift}, replications=10)
        seconds.append(time.perf_counter() - began)
    row(
        "A further `simulate` of 10 small replications",
        "seconds",
        seconds[1:],
        "the function changes each time",
    )


def three_steps(line, stations, fast, run):
    duration, longer = 10_000, 50
    sides = {
        "SimPy": lambda: line(duration),
        "the function": lambda: run(line, duration=duration),
        "one `SimPyNode`": lambda: run(WholeLine, {"vertices": {"key": ["line"]}}, duration=duration),
        "ten `SimPyNode`s": lambda: run(stations.Station, stations.TABLES, duration=duration),
        "compiled nodes": lambda: run(fast.Station, stations.TABLES, duration=longer * duration),
    }
    for name in list(sides)[1:]:
        np.testing.assert_allclose(sides[name]().estimates[0].mean, 4, rtol=0.25)
    np.testing.assert_allclose(with_stores(duration), 4, rtol=0.25)
    seconds = interleave(sides | {"stores": lambda: with_stores(duration)})
    for name in list(sides)[1:]:
        ratios = np.divide(seconds["SimPy"], seconds[name]) * (longer if name == "compiled nodes" else 1)
        row(f"Line of 10 M/M/1, `simulate` with {name}", "SimPy", ratios, "one worker")
    ratios = np.divide(seconds["stores"], seconds["ten `SimPyNode`s"])
    row(
        "Line of 10 M/M/1, `simulate` with ten `SimPyNode`s",
        "the same processes in SimPy",
        ratios,
        "one worker",
    )


def main():
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        for _, title, text in BLOCK.findall((ROOT / "docs/simpy-to-nodes.md").read_text()):
            if title:
                Path(folder, title).write_text(text)
        sys.path.insert(0, folder)
        line, stations, fast = map(import_module, ("line", "stations", "fast"))
        seeds, call = itertools.count(), partial(simulate, home=Path(folder, "home"), jobs=JOBS)

        def run(*arguments, **options):
            return call(*arguments, seed=next(seeds), **options)

        against_joblib(line.line, run)
        second_call(run)
        three_steps(line.line, stations, fast, run)


if __name__ == "__main__":
    main()
