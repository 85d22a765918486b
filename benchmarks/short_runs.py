"""Many short replications through a warm `simulate`, against SimPy: the CPU time of all processes."""

import gc
import itertools
import os
import random
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
import simpy

from benchmarks import service_peers as peers
from benchmarks.harness import cpu_so_far, row
from benchmarks.workloads import SHIPPED_MODELS
from disco_core import simulate

EXAMPLES = SHIPPED_MODELS.parent / "examples"
REPLICATIONS, PEER_REPLICATIONS, ROUNDS = 1000, 60, 3


def timed(run, count):
    """What `run(count)` returns, and `cpu_so_far` for each of the count."""
    gc.collect()
    before = cpu_so_far()
    figures = run(count)
    return figures, (cpu_so_far() - before) / count


def compare(title, scenario, duration, peer):
    """`peer(seed)` is one replication in SimPy. Its figures must be disco's, or it is another system."""
    seeds = itertools.count(1)

    def run_disco(count):
        results = simulate(
            "queueing",
            scenario,
            duration=duration,
            warmup="none",
            time_unit="minutes",
            replications=count,
            seed=next(seeds),
            jobs=1,
        )
        return results.summary().set_index("metric")["mean"]

    def run_simpy(count):
        return pd.DataFrame([peer(next(seeds)) for _ in range(count)])

    run_disco(50)
    ours, theirs, peer_figures = [], [], []
    for _ in range(ROUNDS):
        means, seconds = timed(run_disco, REPLICATIONS)
        ours.append(seconds)
        figures, seconds = timed(run_simpy, PEER_REPLICATIONS)
        theirs.append(seconds.sum())
        peer_figures.append(figures)
    # The peers hand over between shifts in ways of their own, which moves the waits a little.
    peer_means = pd.concat(peer_figures).mean()
    np.testing.assert_allclose(peer_means, means[peer_means.index], rtol=0.2)
    caller_ms, worker_ms = 1000 * np.median(ours, axis=0)
    note = f"{worker_ms:.2f} ms in the worker and {caller_ms:.2f} in the caller, against "
    note += f"{1000 * np.median(theirs):.1f}"
    row(f"{REPLICATIONS:,} {title}", "SimPy", np.array(theirs) / np.sum(ours, axis=1), note)


class Peer:
    """What each SimPy model here needs: visits to a resource, and the figures that they add up to."""

    def __init__(self, seed):
        self.environment, self.chance = simpy.Environment(), random.Random(seed)
        self.waits, self.stays = [], []

    def resource(self, servers):
        return simpy.Resource(self.environment, servers)

    def visit(self, resource, service):
        arrived = self.environment.now
        with resource.request() as request:
            yield request
            self.waits.append(self.environment.now - arrived)
            yield self.environment.timeout(service)

    def arrivals(self, job, periods):
        """`periods` has each one's end and rate."""
        environment = self.environment
        for end, rate in periods:
            gap = self.chance.expovariate(rate)
            while environment.now + gap < end:
                yield environment.timeout(gap)
                environment.process(job())
                gap = self.chance.expovariate(rate)
            yield environment.timeout(end - environment.now)

    def run(self, job, periods, duration):
        self.environment.process(self.arrivals(job, periods))
        self.environment.run(duration)
        return {
            "wait": sum(self.waits) / len(self.waits),
            "time_in_system": sum(self.stays) / len(self.stays),
            "completed": len(self.stays),
        }


def simpy_treatment_centre(seed, periods):
    peer = Peer(seed)
    chance = peer.chance
    triage, registration, examination, cubicle, stabilisation, trauma = map(peer.resource, (1, 1, 3, 1, 2, 1))
    to_register, to_treat, to_treat_trauma = (
        peers.lognormal(mean, sd) for mean, sd in ((5, 2**0.5), (13.3, 2**0.5), (30, 2))
    )

    def patient():
        entered = peer.environment.now
        yield from peer.visit(triage, chance.expovariate(1 / 3))
        if chance.random() < 0.12:
            yield from peer.visit(stabilisation, chance.expovariate(1 / 90))
            yield from peer.visit(trauma, chance.lognormvariate(*to_treat_trauma))
        else:
            yield from peer.visit(registration, chance.lognormvariate(*to_register))
            yield from peer.visit(examination, chance.normalvariate(16, 3**0.5))
            if chance.random() < 0.6:
                yield from peer.visit(cubicle, chance.lognormvariate(*to_treat))
        peer.stays.append(peer.environment.now - entered)

    return peer.run(patient, periods, 1140)


def simpy_call_centre(seed):
    """A call goes to an agent, or else to a specialist. Requests of priority 0 keep agents off duty."""
    peer = Peer(seed)
    environment, chance = peer.environment, peer.chance
    agents = simpy.PriorityResource(environment, sum(size for size, _, _ in peers.SHIFTS))
    specialists = simpy.PriorityResource(environment, 4)
    talks = {kind: peers.lognormal(*moments) for kind, moments in peers.TALKS.items()}

    def ask(pools, priority, patience):
        """Returns the request that was granted first, if any was in time."""
        arrived, requests = environment.now, []
        for pool in pools:
            requests.append(pool.request(priority))
            if requests[-1].triggered:
                break
        else:
            yield environment.any_of([*requests, environment.timeout(chance.expovariate(1 / patience))])
        granted = next((request for request in requests if request.triggered), None)
        for request in requests:
            if not request.triggered:
                request.cancel()
            elif request is not granted:
                request.resource.release(request)
        if granted:
            peer.waits.append(environment.now - arrived)
        return granted

    def call(kind, priority):
        entered = environment.now
        turn = yield from ask((agents, specialists), priority, peers.PATIENCE[kind])
        while not turn and chance.random() < 0.4:
            yield environment.timeout(chance.expovariate(1 / 5))
            peer.waits.append(0)  # To disco, the pause before a caller dials again is a visit.
            turn = yield from ask((agents, specialists), priority, peers.PATIENCE[kind])
        if not turn:
            return
        with turn:
            yield environment.timeout(chance.lognormvariate(*talks[kind]))
        if kind == "support" and chance.random() < 0.12:
            turn = yield from ask((specialists,), priority, 10)
            if not turn:
                return
            with turn:
                yield environment.timeout(chance.gammavariate((9 / 5) ** 2, 25 / 9))
        peer.stays.append(environment.now - entered)

    def agent(begin, end):
        if begin > 0:
            with agents.request(0):
                yield environment.timeout(begin)
        yield environment.timeout(end - begin)
        yield agents.request(0)

    for size, begin, end in peers.SHIFTS:
        for _ in range(size):
            environment.process(agent(begin, end))
    sales, support = (list(zip(*peers.CALLS[kind], strict=True)) for kind in ("sales", "support"))
    environment.process(peer.arrivals(lambda: call("sales", 1), sales))
    return peer.run(lambda: call("support", 2), support, peers.DAY)


def call_centre():
    compare("days of the call centre", EXAMPLES / "call-centre/scenario", peers.DAY, simpy_call_centre)


def treatment_centre():
    scenario = EXAMPLES / "treatment-centre/scenario"
    periods = pd.read_csv(scenario / "arrivals.csv")[["until", "rate"]].to_numpy().tolist()
    compare(
        "days of the treatment centre", scenario, 1140, lambda seed: simpy_treatment_centre(seed, periods)
    )


def production_line():
    def peer(seed):
        return peers.simpy_line(480, seed)[1]

    compare("shifts of the production line", EXAMPLES / "production-line/scenario", 480, peer)


def bank():
    """One busy station, with a rush at noon."""
    periods = [(180, 1.5), (300, 2.4), (480, 1.2)]
    tables = {
        "stations": {"station": ["tellers"], "servers": [8], "service": ["gamma(mean=3, sd=1.5)"]},
        "arrivals": {
            "station": ["tellers"] * 3,
            "rate": [rate for _, rate in periods],
            "from": [0, 180, 300],
            "until": [end for end, _ in periods],
        },
    }

    def simpy_bank(seed):
        peer = Peer(seed)
        tellers = peer.resource(8)

        def customer():
            entered = peer.environment.now
            yield from peer.visit(tellers, peer.chance.gammavariate(4, 0.75))
            peer.stays.append(peer.environment.now - entered)

        return peer.run(customer, periods, 480)

    compare("days of a bank", tables, 480, simpy_bank)


def parcel_depot():
    """A line of four plain stations, with many jobs."""
    names, servers, means = ["unload", "scan", "sort", "load"], [4, 2, 6, 3], [0.6, 0.3, 0.9, 0.45]
    tables = {
        "stations": {
            "station": names,
            "servers": servers,
            "service": [f"exponential(mean={mean})" for mean in means],
            "arrival_rate": [5, 0, 0, 0],
        },
        "routes": {"source": names[:-1], "target": names[1:], "probability": [1, 1, 1]},
    }

    def simpy_depot(seed):
        peer = Peer(seed)
        stations = list(zip(map(peer.resource, servers), means, strict=True))

        def parcel():
            entered = peer.environment.now
            for station, mean in stations:
                yield from peer.visit(station, peer.chance.expovariate(1 / mean))
            peer.stays.append(peer.environment.now - entered)

        return peer.run(parcel, [(480, 5)], 480)

    compare("shifts of a parcel depot", tables, 480, simpy_depot)


WORKLOADS = {
    each.__name__: each for each in (call_centre, treatment_centre, production_line, bank, parcel_depot)
}


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as home:
        os.environ["DISCO_HOME"] = home
        for name in sys.argv[1:] or WORKLOADS:
            WORKLOADS[name]()


if __name__ == "__main__":
    main()
