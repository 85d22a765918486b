"""PHOLD: 4,096 tokens hop among 1,024 sites with 8 random successors each, after delays of 1 + Exp(1)."""

import random

import cimba as cb
import numpy as np
import simpy

from benchmarks.harness import row
from benchmarks.workloads import SITES, SUCCESSORS, TOKENS_A_SITE, phold, phold_successors, race
from tests.support.warm import warm_workers


def checked(hops, duration):
    """By renewal theory, a token makes duration / 2 − 3/8 hops."""
    np.testing.assert_allclose(hops, SITES * TOKENS_A_SITE * (duration / 2 - 3 / 8), rtol=0.01)
    return hops


def run_simpy(successors, duration):
    def token(site):
        while True:
            site = choice(targets[site])
            yield timeout(1 + expovariate(1))
            hops[site] += 1

    environment, targets, hops = simpy.Environment(), successors.tolist(), [0] * SITES
    choice, expovariate, timeout = random.choice, random.expovariate, environment.timeout
    for number in range(SITES * TOKENS_A_SITE):
        environment.process(token(number % SITES))
    environment.run(duration)
    return checked(sum(hops), duration)


class CimbaPhold(cb.Model):
    """One process a token, as in SimPy."""

    targets: cb.Array[int]
    visits: cb.Array[int] = cb.Array(SITES)
    started: int = 0
    hops: cb.Output[int]

    @cb.process(copies=SITES * TOKENS_A_SITE)
    def token(self):
        site = self.started % SITES
        self.started += 1
        while True:
            site = self.targets[site * SUCCESSORS + cb.random.dice(0, SUCCESSORS - 1)]
            cb.hold(1 + cb.random.exponential(1.0))
            self.visits[site] += 1

    @cb.on_end
    def measure(self):
        self.hops = 0
        for count in self.visits:
            self.hops += count


def run_cimba(successors, duration):
    model = CimbaPhold()
    model.targets = cb.Array(successors.ravel().tolist())
    results = cb.Experiment(model, window=cb.Window(duration=duration)).run(workers=1, on_failure="raise")
    return checked(results[model].hops.values.sum(), duration)


def main() -> None:
    successors = phold_successors()
    python, compiled = phold("python", successors), phold("compiled", successors)
    with warm_workers() as replicate:

        def run_disco(workload, duration):
            return checked(replicate(workload, duration).metrics["hops"].value, duration)

        rates = race(
            {
                "Python": lambda: run_disco(python, 1000),
                "SimPy": lambda: run_simpy(successors, 300),
                "compiled": lambda: run_disco(compiled, 5000),
                "cimba": lambda: run_cimba(successors, 2500),
            }
        )
    for nodes, peer in (("Python", "SimPy"), ("compiled", "cimba"), ("compiled", "SimPy")):
        note = (
            f"{np.median(rates[nodes]) / 1e6:.2f} against {np.median(rates[peer]) / 1e6:.2f} million events/s"
        )
        row(f"PHOLD, {nodes} nodes", peer, rates[nodes] / rates[peer], note)


if __name__ == "__main__":
    main()
