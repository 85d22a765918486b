"""What a modeller is told when a compiled node does not compile, or fails."""

import pytest

from disco_core import InputError, ModelError, TestRun
from disco_core.replication.failures import explain
from tests.support.models import write_files

MODEL = "simprocs: [flow]\nnode-types: {site: {class: 'nodes:Site', distinct-nodes: [key]}}"
TABLES = {
    "vertices": {"key": ["a", "b"]},
    "edges": {"simproc": ["flow"], "source_key": ["a"], "target_key": ["b"]},
}
NODES = """
from typing import NamedTuple
import numpy as np
from disco_core import Node, compiled
from lookups import item

class Job(NamedTuple):
    size: int

class Site(Node):
    sizes: list[int]

    def initialize(self, case=0):
        self.case, self.total, self.sizes = case, 0, [1, 2]
        self.stock, self.prices, self.queue = np.arange(3.0), {{}}, [1.0]

    @compiled{declaration}
    def on_events(self, simproc, events):
        {body}

    def look_up(self, at):
        return item(self.stock, at)
"""
FAILING = """for event in events: self.total += event.data.size
        if self.case == 1: self.total += int(self.look_up(3))
        if self.case == 2: self.send_event("b", "flow", -1, None)
        if self.case == 3: self.send_event("c", "flow", 1, None)
        if self.case == 4: self.wakeup(np.nan)
        if self.case == 5: self.dlogger.tally("wait", np.inf)
        if self.case == 6: raise ValueError("too many", self.case)
        if self.case == 7: self.total = 1 // self.total
        if self.case == 8: self.wakeup(events[0].epoch)
        if self.case == 9: self.stream("size").exponential(-1.0)
        if self.case == 10: self.dlogger.record("rows", node=1)
        if self.case == 11: self.successors("flwo")
        if self.case == 12 and self.name == "a": self.send_event("b", "flow", 1, 0.5)
        if self.case == 13: self.total += int(self.look_up(-4))
        if self.case == 14: self.total += int(self.look_up(-1))
        if self.case == 15: self.total += self.sizes[self.total + 2]
        if self.case == 16: self.total += self.sizes[self.total - 3]
        if self.case == 17: self.total += self.sizes[self.total - 1]"""


def model_in(folder, body, declaration=""):
    files = {"model.yml": MODEL, "lookups.py": "def item(array, at):\n    return array[at]\n"}
    return write_files(folder, files | {"nodes.py": NODES.format(body=body, declaration=declaration)})


@pytest.fixture(scope="module")
def failing_model(tmp_path_factory):
    return model_in(tmp_path_factory.mktemp("failing"), FAILING, "(payload=Job)")


def failure_of(model, case):
    with pytest.raises(Exception) as raised:
        TestRun(model, TABLES, {"case": case}, duration=5).run()
    return explain(raised.value)


@pytest.mark.parametrize("case", [*range(1, 12), 13, 15, 16])
def test_a_failure_reads_as_in_plain_python_and_shows_the_models_line(failing_model, monkeypatch, case):
    text = failure_of(failing_model, case)
    assert f"if self.case == {case}: " in text
    assert 'ode "a", simproc "flow", epoch 0.0' in text
    monkeypatch.setenv("DISCO_COMPILE", "0")
    twin = failure_of(failing_model, case)
    assert text.split(":")[0] == twin.split(":")[0]
    assert [line for line in text.splitlines() if "File" in line] == [
        line for line in twin.splitlines() if "File" in line
    ]


@pytest.mark.parametrize("case", [14, 17])
def test_a_negative_index_counts_from_the_end(failing_model, case):
    run = TestRun(failing_model, TABLES, {"case": case}, duration=5)
    run.run()
    assert run.nodes["a"].total == 2


def test_a_payload_of_another_type_is_refused_where_it_is_read(failing_model):
    text = failure_of(failing_model, 12)
    assert (
        'Node "b", simproc "flow", epoch 1.0: an event holds 0.5, but this node declares payload=Job.' in text
    )
    assert "event.data.size" in text


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("self.total += 0.5", '"total" starts as int64, and cannot become float64. Start it as a float'),
        (
            "self.stock = np.arange(3)",
            '"stock" starts as array(float64, 1d, C), and cannot become array(int64',
        ),
        ("self.total = self.prices[1]", '"prices" holds a dict.'),
        ("self.queue.append(2.0)", 'Declare its items in the class, as in "queue: list[float]"'),
        ("self.late = True", 'no attribute "late". Give it a value in initialize.'),
        ("self.wake_up(1)", 'Did you mean "wakeup"?'),
        ("self.wakeup()", "wakeup: missing a required argument: 'epoch'"),
        ("self.wakeup(simproc)", "wakeup needs a number"),
        ("self.epoch = 1.0", 'cannot assign to the attribute "epoch"'),
        ("self.rng.random()", "self.rng is for initialize and finalize"),
        ("self.wakeup(events[0].data + 1)", "declare its type: @compiled(payload=float)"),
        ("open('log')", "open"),
    ],
)
def test_what_cannot_be_compiled_is_named_with_its_line(tmp_path, body, cause):
    text = failure_of(model_in(tmp_path, body), 0)
    assert text.startswith('Node "a", in on_events: on_events cannot be compiled: ')
    assert cause in text.splitlines()[0]
    assert text.splitlines()[-1].strip() == body
    assert "numba/" not in text


def test_a_payloads_field_is_not_truncated(tmp_path):
    model = model_in(tmp_path, 'self.send_event("b", "flow", 1, Job(0.5))', "(payload=Job)")
    with pytest.raises(ModelError, match=r"Job\.size is declared as int, and cannot hold float64"):
        TestRun(model, TABLES, duration=5)


def test_a_payload_that_compiled_code_cannot_read_is_refused_on_loading(tmp_path):
    with pytest.raises(InputError, match="the payload of a compiled node cannot be <class 'dict'>"):
        TestRun(model_in(tmp_path, "pass", "(payload=dict)"), TABLES, duration=5)


def test_an_edit_to_a_function_in_another_file_is_compiled(tmp_path):
    model = model_in(tmp_path, "self.total = self.look_up(0)")
    for answer in (1, 2):
        write_files(model, {"lookups.py": f"ANSWER = {answer}\ndef item(array, at):\n    return ANSWER\n"})
        run = TestRun(model, TABLES, duration=5)
        run.run()
        assert run.nodes["a"].total == answer
