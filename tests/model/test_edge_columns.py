import pytest

from disco_core import TestRun
from disco_core.errors import ModelError

MODEL = """
simprocs: [flow, books]
node-types:
  site:
    class: sites:{kind}
    distinct-nodes: [site]
    self-relations: [[flow, books]]
"""
SITES = """
from disco_core import Node, compiled


class Site(Node):
    def on_events(self, simproc, events):
        weights, successors = self.edge_column(simproc, "weight", -1.0), self.successors(simproc)
        for at in range(len(successors)):
            self.dlogger.tally("weight", weights[at], successors[at][0])


class CompiledSite(Site):
    on_events = compiled(Site.on_events)
"""


def weights(folder, kind, edges):
    (folder / "model.yml").write_text(MODEL.format(kind=kind))
    (folder / "sites.py").write_text(SITES)
    vertices = {"key": ["a", "m", "z1", "z2"], "site": list("amzz")}
    edges = {"simproc": ["flow"] * len(edges), "source_key": ["m"] * len(edges)} | {
        "target_key": list(edges),
        "weight": list(edges.values()),
    }
    metric = TestRun(folder, {"vertices": vertices, "edges": edges}, duration=1).finish().metrics["weight"]
    return {key[-1]: value for key, value in zip(metric.keys, metric.values, strict=True)}


@pytest.mark.parametrize("kind", ["Site", "CompiledSite"])
def test_an_edge_column_follows_the_successors_with_a_self_relation_among_them(tmp_path, kind):
    # Each node also logs -1 for its own self-relation.
    assert weights(tmp_path, kind, {"z1": 7, "a": 3, "z2": 7}) == {"a": 1, "m": -1, "z": 3}
    with pytest.raises(ModelError, match=r"several edges lead to .* with weight 7.0 and 8.0"):
        weights(tmp_path, kind, {"z1": 7, "z2": 8})
