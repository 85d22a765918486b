"""What a node pays for only once, or not at all."""

import pytest

from disco_core import Node, compiled, simulate
from disco_core.errors import ModelError
from disco_core.kernel.compiled.handlers import compile_handler

ONE = {"vertices": {"key": ["a"], "size": [3]}}


class Switched(Node):
    @compiled(switches=["is_on"])
    def on_events(self, simproc, events):
        if self.is_on:
            self.lacking += 1


def test_code_behind_a_switch_is_compiled_only_where_it_is_on():
    node = Switched()
    node.is_on = True
    with pytest.raises(ModelError, match='no attribute "lacking"'):
        compile_handler(node)
    node.is_on = False
    compile_handler(node)


def sizes(data, factor):
    return [float(data["size"][0]) * factor]


class Deriving(Node):
    def initialize(self):
        self.dlogger.count("same", self.data.derived(sizes, 2) is self.data.derived(sizes, 2))
        self.dlogger.count("sum", self.data.derived(sizes, 2)[0] + self.data.derived(sizes, 5)[0])

    def on_events(self, simproc, events):
        pass


@pytest.mark.filterwarnings("ignore:Nothing happened")
def test_what_is_derived_goes_by_the_scenario_and_the_arguments(tmp_path):
    variants = {"small": {}, "large": {"vertices.a.size": 4}}
    results = simulate(Deriving, ONE, duration=1, variants=variants, home=tmp_path, backend="inline")
    found = results.by_replication()
    assert dict(zip(found["variant"], found["sum"], strict=True)) == {"small": 21, "large": 28}
    assert found["same"].all()
