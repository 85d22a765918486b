"""1,000 days of a call centre with three skills and retries, through a warm `simulate`, against SimPy.

Times are the CPU time of all processes, with storing, statistics and the report.
"""

import random
import tempfile
import time
import warnings

import numpy as np
import simpy

from benchmarks.harness import cpu_so_far, row
from benchmarks.service_peers import lognormal
from disco_core import simulate

DAYS, PEER_DAYS, ROUNDS = 1000, 100, 5
DAY, PATIENCE, TARGET, RETRY_SHARE, RETRY_DELAY = 750, 3, 1 / 3, 0.4, 5
BUSYNESS = [(0, 120, 0.6), (120, 480, 1.2), (480, 720, 0.8)]
# For each skill: its calls a minute, the mean and the deviation of a call, and its pools in their order.
SKILLS = {
    "sales": (0.8, (4, 2), ["sellers", "allround"]),
    "support": (1.2, (6, 4), ["helpers", "allround"]),
    "billing": (0.6, (5, 3), ["clerks", "helpers", "allround"]),
}
POOLS = {"sellers": 3, "helpers": 7, "clerks": 3, "allround": 4}


def tables():
    stations, arrivals, routes = [], [], []
    for skill, (rate, talk, pools) in SKILLS.items():
        redial = f"{skill} redial"
        stations += [
            (skill, None, "; ".join(pools), f"lognormal{talk}", f"exponential({PATIENCE})", TARGET),
            (redial, "unlimited", None, f"exponential({RETRY_DELAY})", None, None),
        ]
        arrivals += [(skill, rate * factor, begin, end) for begin, end, factor in BUSYNESS]
        routes += [(skill, redial, RETRY_SHARE, "abandoned"), (redial, skill, 1, "served")]
    return {
        "stations": _columns(stations, "station servers pool service patience target_wait"),
        "arrivals": _columns(arrivals, "station rate from until"),
        "routes": _columns(routes, "source target probability when"),
        "pools": _columns(POOLS.items(), "pool servers"),
    }


def _columns(rows, titles):
    return dict(zip(titles.split(), map(list, zip(*rows, strict=True)), strict=True))


def simpy_day(seed, busy=1.0, patience=1.0, **slower):
    """SimPy's resources cannot share a queue, so a pool wakes the first caller whom it can serve.

    The other arguments are factors: on the calls, on their patience, and by skill on their length.
    """
    environment, chance = simpy.Environment(), random.Random(seed)
    free, waiting, waits, abandoned = dict(POOLS), [], [], []
    talks = {
        skill: lognormal(*np.multiply(talk, slower.get(skill, 1)).tolist())
        for skill, (_, talk, _) in SKILLS.items()
    }

    def call(skill, pools):
        while True:
            arrived = environment.now
            pool = next((name for name in pools if free[name]), None)
            if pool:
                free[pool] -= 1
                break
            answered = environment.event()
            waiting.append((pools, answered))
            yield answered | environment.timeout(chance.expovariate(1 / (PATIENCE * patience)))
            if answered.triggered:
                pool = answered.value
                break
            waiting.remove((pools, answered))
            abandoned.append(skill)
            if chance.random() >= RETRY_SHARE:
                return
            yield environment.timeout(chance.expovariate(1 / RETRY_DELAY))
        waits.append(environment.now - arrived)
        yield environment.timeout(chance.lognormvariate(*talks[skill]))
        for at, (wanted, answered) in enumerate(waiting):
            if pool in wanted:
                del waiting[at]
                answered.succeed(pool)
                return
        free[pool] += 1

    def callers(skill, rate, pools):
        for _, end, factor in BUSYNESS:
            while (gap := chance.expovariate(rate * factor * busy)) < end - environment.now:
                yield environment.timeout(gap)
                environment.process(call(skill, pools))
            yield environment.timeout(end - environment.now)

    for skill, (rate, _, pools) in SKILLS.items():
        environment.process(callers(skill, rate, pools))
    environment.run(DAY)
    return sum(wait <= TARGET for wait in waits) / (len(waits) + len(abandoned)), len(abandoned)


def main():
    warnings.simplefilter("ignore")
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as home:
        options = {"duration": DAY, "jobs": 1, "home": home}
        simulate("queueing", tables(), replications=20, **options)
        for seed in range(1, ROUNDS + 1):
            began = cpu_so_far().sum()
            results = simulate("queueing", tables(), replications=DAYS, seed=seed, **options)
            ours.append(cpu_so_far().sum() - began)
            began = time.process_time()
            days = [simpy_day(PEER_DAYS * seed + day) for day in range(PEER_DAYS)]
            theirs.append((time.process_time() - began) * DAYS / PEER_DAYS)
            figures = results.by_replication()[["service_level", "abandonments"]].mean()
            np.testing.assert_allclose(np.mean(days, axis=0), figures, rtol=0.1)
    note = f"{np.median(ours):.2g} s against {np.median(theirs):.2g} s"
    row(
        f"{DAYS:,} days of a call centre with three skills and retries",
        "SimPy",
        np.divide(theirs, ours),
        note,
    )


if __name__ == "__main__":
    main()
