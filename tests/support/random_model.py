"""Random networks of Wanderer nodes, some of them compiled, and what the plain loop makes of them."""

from dataclasses import dataclass
from itertools import combinations, product

from tests.support.cases import job_for, model_named, place, topology_of
from tests.support.oracle import run_oracle


@dataclass
class Case:
    nodes: list
    simprocs: list
    links: list
    params: dict
    duration: float
    node_types: tuple

    def job(self, store, workers, chance, **options):
        topology = topology_of(self.nodes, self.simprocs, self.links, self.params["min_delays"])
        partitioning = place(topology, workers, chance, self.node_types)
        return job_for(store, model_named("random"), partitioning, self.params, self.duration, **options)

    def expected(self):
        kind = model_named("random").node_classes["python"]
        return run_oracle(kind, self.nodes, self.simprocs, self.links, self.params, self.duration)


def random_case(chance, record=False, may_fail=False):
    nodes = chance.sample(["a", "b", "B", "n10", "n9", "é", "z"], chance.randint(1, 6))
    simprocs = chance.sample(["order", "supply", "audit"], chance.randint(1, 3))
    min_delays = [chance.choice([-1, -1, -1, 0, 0.5, 1.5, 1 / 128]) for _ in simprocs]
    links = []
    for simproc, min_delay in zip(simprocs, min_delays, strict=True):
        chance.shuffle(nodes)
        pairs = combinations(nodes, 2) if min_delay < 0 else product(nodes, nodes)
        density = chance.uniform(0.1, 0.7)
        links += [(one, simproc, other, simproc) for one, other in pairs if chance.random() < density]
    for node, (upper, lower) in product(nodes, combinations(simprocs, 2)):
        if chance.random() < 0.4:
            links.append((node, upper, node, lower))
    params = {"salt": chance.randrange(10**6), "min_delays": min_delays, "record": record}
    params["fail_odds"] = chance.choice([0, 0, 0, 30]) if may_fail else 0
    node_types = tuple(chance.choice(["python", "compiled"]) for _ in nodes)
    return Case(nodes, simprocs, links, params, chance.choice([3, 12, 20.25]), node_types)


def assert_matches(result, expected):
    """A node's mean state depends on every call that it got, and on their order."""
    state = result.metrics["state"]
    assert dict(zip(state.keys, state.values.tolist(), strict=True)) == expected.means("state")
    assert result.events == expected.events
