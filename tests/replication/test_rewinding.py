"""Nodes that are put back between the replications of a batch give what new ones would."""

import gc

import pytest

from disco_core import TestRun, simulate
from disco_core.model.loading import load_model
from disco_core.replication.result import Output
from disco_core.replication.rewinding import can_be_rewound
from disco_core.replication.simulation import Simulation
from disco_core.scenario import read_scenario
from disco_core.study.home.home import Home
from tests.python.conftest import cell
from tests.replication.test_batches import Unbatched, outcome, packs
from tests.support.queues import MODEL
from tests.support.services import ROOT

__all__ = ["cell"]

pytestmark = pytest.mark.filterwarnings("ignore")

ONE = {"vertices": {"key": ["a"]}}
NODE = """
import numpy as np
from disco_core import Node

class Counter(Node):
    is_rewindable = True

    def initialize(self):
        print("initialize")
        self.seen, self.sums, self.calls, self.first = [], np.zeros((2, 2)), 0, 0.0
        self.draws = self.stream("draws")
        self.dlogger.level("stock", 3, "shelf")
        {opening}

    def on_events(self, simproc, events):
        draw = self.draws.random() + self.stream("later").random() + self.rng.random()
        self.seen.append(draw)
        self.sums += draw
        self.calls += 1
        self.dlogger.tally("state", len(self.seen) + self.sums.sum() + self.calls + self.first)
        if draw < 0.7:
            self.dlogger.tally("rare", draw, key=str(int(10 * draw)))
            self.dlogger.level("stock", [draw], [self.name])
            self.dlogger.count("nothing", [], [])
            self.dlogger.record("draws", draw=draw)
            self.first += 1
            self.was_low = True
        self.wakeup(self.epoch + 1)

    def finalize(self):
        self.dlogger.count("was_low", hasattr(self, "was_low"))
"""


def both_ways(model, scenario, folder, **options):
    together = simulate(model, scenario, home=folder / "a", backend="inline", **options)
    alone = simulate(model, scenario, home=folder / "b", backend=Unbatched(Home(folder / "b")), **options)
    assert len(packs(together)) < options["replications"] / 2
    assert outcome(together) == outcome(alone)
    return together, alone


@pytest.mark.parametrize(
    ("opening", "is_shared"),
    [
        ("", True),
        ("self.first = self.draws.random()", False),
        ("self.first = self.seed % 1000", False),
        ("self.generator = self.rng", False),
        ("self.first = np.random.random()", False),
        ("self.dlogger.count('ahead', at=3)", False),
        ("self.dlogger.tally('rare', 5)", False),
        ("self.dlogger.record('draws', draw=0.0)", False),
        ("self.tables = {}", False),
        ("self.seen = [[]]", False),
        ("self.sums = np.zeros((2, 4))[:, ::2]", False),
    ],
)
def test_only_an_initialize_that_can_be_put_back_is_shared(opening, is_shared, cell, tmp_path, capsys):
    model, count = cell(NODE.format(opening=opening)).Counter, 16
    options = {"duration": 4, "replications": count, "percentiles": {"rare": [50]}}
    together, alone = both_ways(model, ONE, tmp_path, **options)
    assert together.table("draws").equals(alone.table("draws"))
    assert (capsys.readouterr().out.count("initialize") < 2 * count) == is_shared


@pytest.mark.parametrize("example", ["call-centre", "treatment-centre", "production-line", "clinic"])
def test_a_queueing_network_gives_in_a_batch_what_it_gives_alone(example, tmp_path):
    scenario = ROOT / "examples" / example / "scenario"
    options = {"duration": 200, "warmup": 20, "replications": 16, "time_unit": "minutes"}
    together, _ = both_ways(MODEL, scenario, tmp_path, **options)
    assert len({each.digest for each in together.replications}) == 16


def test_a_replication_that_ran_alone_leaves_nothing_for_the_garbage_collector(cell, tmp_path):
    model = cell(NODE.format(opening="")).Counter
    gc.collect()
    gc.disable()
    try:
        backend = Unbatched(Home(tmp_path))
        simulate(
            model, {"vertices": {"key": ["a"]}}, duration=4, replications=6, home=tmp_path, backend=backend
        )
        left = [each for each in gc.get_objects() if type(each) in (Simulation, Output)]
    finally:
        gc.enable()
    assert left == []


@pytest.mark.parametrize("example", ["call-centre", "production-line", "clinic"])
@pytest.mark.parametrize("trace", [False, True])
def test_the_queueing_models_nodes_can_be_put_back_unless_they_trace(example, trace):
    scenario = read_scenario(load_model(MODEL), ROOT / "examples" / example / "scenario", time_unit="minutes")
    nodes = TestRun(MODEL, scenario, {"trace": trace}, duration=1).nodes.values()
    assert {can_be_rewound(node) for node in nodes} == {not trace}
