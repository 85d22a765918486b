"""Tiny models whose nodes are the test's own functions."""

from disco_core import TestRun
from disco_core.model.loading import load_model

SOURCE = """
from disco_core import Node

SCRIPTS = {}


class Scripted(Node):
    def initialize(self):
        self.calls = []
        SCRIPTS.get((self.name, "initialize"), lambda node: None)(self)

    def on_events(self, simproc, events):
        self.calls.append((self.epoch, [event.data for event in events]))
        SCRIPTS.get(self.name, lambda node, events: None)(self, events)

    def finalize(self):
        SCRIPTS.get((self.name, "finalize"), lambda node: None)(self)
"""


def scripted_run(folder, scripts, edges=("ab",), layer="{}", duration=10, **options):
    """Nodes have one-letter names. `scripts` maps a name, or (name, hook), to a function."""
    (folder / "scripted_nodes.py").write_text(SOURCE)
    (folder / "model.yml").write_text(
        f"simprocs:\n  flow: {layer}\n"
        "node-types:\n  any:\n    class: scripted_nodes:Scripted\n    distinct-nodes: [key]\n"
    )
    model = load_model(folder)
    registry = model.node_classes["any"].initialize.__globals__["SCRIPTS"]
    registry.clear()
    registry.update(scripts)
    tables = {
        "vertices": {"key": sorted(set("".join(edges)))},
        "edges": {
            "simproc": ["flow"] * len(edges),
            "source_key": [edge[0] for edge in edges],
            "target_key": [edge[1] for edge in edges],
        },
    }
    return TestRun(model, tables, duration=duration, **options)
