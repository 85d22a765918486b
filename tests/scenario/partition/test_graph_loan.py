import pytest

from disco_core.experiment import run_experiment
from tests.support.projects import write_project

NODES = """
from disco_core import Node


class Machine(Node):
    def initialize(self, meddles=False):
        self.meddles = meddles

    def on_events(self, simproc, events):
        self.dlogger.tally("weight", self.graph.get_matrix(0)[0, 1].value)
        if self.meddles and self.name == "m0":
            self.graph.get_matrix(0)[0, 1] = 5
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_a_change_to_the_graph_fails_its_own_replication_only(tmp_path, workers):
    variants = {"meddling": {"meddles": True}, "tidy": {}}
    path = write_project(tmp_path, nodes=NODES, replications=1, variants=variants, workers=workers)
    meddling, tidy = run_experiment(path, home=tmp_path / "home", jobs=1).replications
    assert "self.graph, which is read-only" in meddling.error
    assert tidy.metrics["weight"] == 1
