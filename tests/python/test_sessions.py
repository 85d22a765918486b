"""`simulate` in a session whose cells are edited and run again."""

import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pyarrow as pa
import pytest

from disco_core import InputError, Node, TestRun
from tests.support.processes import have_ended
from tests.support.projects import NODES, write_project
from tests.support.services import ROOT, wait_until

ONE = {"vertices": {"key": ["a"]}}
EDITS = {
    "a constant": "def model(): return {'x': VALUE}",
    "a global": "PRICE = VALUE\ndef model(): return {'x': PRICE}",
    "a helper": "def price(): return VALUE\ndef model(): return {'x': price()}",
    "a default": "def model(price=VALUE): return {'x': price}",
    "a closure": "def make(price): return lambda: {'x': price}\nmodel = make(VALUE)",
    "a partial": "import functools\nmodel = functools.partial(lambda p: {'x': p}, p=VALUE)",
    "a frame": (
        "import pandas as pd\nf = pd.DataFrame({'p': [VALUE], 'k': ['a']})\nmodel = lambda: {'x': f.p[0]}"
    ),
    "a method": "class Shop:\n def price(self): return VALUE\nmodel = lambda: {'x': Shop().price()}",
    "a dataclass": (
        "import dataclasses\n@dataclasses.dataclass\nclass Shop:\n price: int = VALUE\n"
        "model = lambda: {'x': Shop().price}"
    ),
    "an enum": "import enum\nclass Price(enum.Enum):\n A = VALUE\nmodel = lambda: {'x': Price.A.value}",
    "a set": "NAMES = set('abcdefg'[:VALUE])\nmodel = lambda: {'x': len(NAMES)}",
    "a cached helper": (
        "import functools\n@functools.cache\ndef f(n): return f(n - 1) if n else VALUE\n"
        "model = lambda: {'x': f(3)}"
    ),
    "a global that the call changes": "n = VALUE - 1\ndef model():\n global n\n n += 1\n return {'x': n}",
    "a node class": (
        "from disco_core import Node\nclass model(Node):\n"
        " def on_events(self, simproc, events): self.dlogger.tally('x', VALUE)"
    ),
}


@pytest.mark.parametrize("what", EDITS)
def test_a_cell_that_is_run_again_is_a_hit_unless_it_changed(simulate, cell, what):
    arguments = {"scenario": ONE, "duration": 1} if what == "a node class" else {}
    for above, value, is_cached in (
        ("", 5, False),
        ("# A note.\n\n", 5, True),
        ("", 7, False),
        ("", 5, True),
    ):
        results = simulate(cell(above + EDITS[what].replace("VALUE", str(value))).model, **arguments)
        assert [(each.metrics["x"], each.cached) for each in results.replications] == [(value, is_cached)] * 2


def test_a_users_module_runs_as_it_is_in_memory(simulate, tmp_path, monkeypatch):
    (tmp_path / "shop_rates.py").write_text("RATE = 1\ndef bump():\n global RATE\n RATE += 1")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        import shop_rates

        def model():
            shop_rates.bump()
            return {"x": shop_rates.RATE}

        for shop_rates.RATE in (4, 6):
            found = simulate(model, backend="inline").replications
            assert [each.metrics["x"] for each in found] == [shop_rates.RATE + 1] * 2
    del sys.modules["shop_rates"]


def test_a_node_class_gives_the_digest_of_its_folder_from_any_kind_of_table(simulate, cell, tmp_path):
    write_project(tmp_path, machines=3)
    expected = TestRun(tmp_path / "model", tmp_path / "scenario", duration=50).finish().digest
    vertices, edges = {"key": ["m0", "m1", "m2"]}, {"source_key": ["m0", "m1"], "target_key": ["m1", "m2"]}
    machine = cell(NODES).Machine
    for scenario in ({"vertices": pd.DataFrame(vertices), "edges": pa.table(edges)}, tmp_path / "scenario"):
        assert (
            simulate(machine, scenario, duration=50, workers=2, force=True).replications[0].digest == expected
        )
    assert machine.__module__ == "__main__"


PING = """
from dataclasses import dataclass
from typing import NamedTuple
from disco_core import Node, compiled

@dataclass
class Ball:
    hits: int

class Player(Node):
    def initialize(self):
        self.last, self.rule = None, lambda ball: Ball(ball.hits + 1)
        self.rule = hit

    def on_events(self, simproc, events):
        for ball in [event.data for event in events] or [Ball(0)] * (self.name == "a"):
            self.last = self.rule(ball)
            self.send_event(*self.successors(simproc)[0], self.epoch + 1, self.last)

    def finalize(self):
        self.dlogger.count("hits", self.last.hits * (self.name == "b"))

def hit(ball):
    return Ball(ball.hits + 1)
"""


def test_a_cycle_and_the_sessions_own_classes_work_across_workers_and_checkpoints(simulate, cell):
    edges = {"source_key": ["a", "b"], "target_key": ["b", "a"], "min_delay": [1, 1]}
    tables = {"vertices": {"key": ["a", "b"]}, "edges": edges}
    results = simulate(cell(PING).Player, tables, duration=10, workers=2, checkpoint_every=3)
    assert results.replications[0].metrics == {"hits": 10} and len(results.replications[0].timings) == 2


def test_a_compiled_class_reads_a_payload_that_the_session_defined(simulate, cell):
    text = """
from typing import NamedTuple
from disco_core import Node, compiled
class Job(NamedTuple):
    size: float
def double(x):
    return 2 * x
class Source(Node):
    def on_events(self, simproc, events):
        self.send_event("b", "flow", 1.0, Job(3.0))
class Sink(Node):
    @compiled(payload=Job)
    def on_events(self, simproc, events):
        for event in events:
            self.dlogger.tally("x", double(event.data.size))
"""
    main = cell(text)
    tables = {
        "vertices": {"key": ["a", "b"], "node_type": ["source", "sink"]},
        "edges": {"source_key": ["a"], "target_key": ["b"]},
    }
    results = simulate({"source": main.Source, "sink": main.Sink}, tables, duration=5, replications=1)
    assert results.replications[0].metrics == {"x": 6}


def test_shared_state_in_a_cells_class_is_put_back_and_refused_on_two_workers(simulate, cell):
    cell("from disco_core import Node\nSEEN = []")
    text = "class M(Node):\n def on_events(self, *_):\n  SEEN.append(0)\n  self.dlogger.tally('x', len(SEEN))"
    model = cell(text).M
    assert [each.metrics["x"] for each in simulate(model, ONE, duration=1, jobs=1).replications] == [1, 1]
    with pytest.raises(InputError, match="line 3: the model changes SEEN"):
        simulate(model, {"vertices": {"key": ["a", "b"]}}, duration=1, workers=2)


def test_a_ready_made_model_takes_frames_and_cells(simulate, monkeypatch):
    monkeypatch.setenv("DISCO_COMPILE", "0")
    folder, options = ROOT / "examples/clinic/scenario", {"duration": 200, "backend": "inline"}
    frames = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    from_files = simulate(ROOT / "models/queueing", folder, **options).replications[0].digest
    assert simulate(ROOT / "models/queueing", frames, **options).replications[0].digest == from_files
    more = simulate(ROOT / "models/queueing", frames, params={"stations.*.servers": {"plus": 1}}, **options)
    frames["stations"]["servers"] += 1
    edited = simulate(ROOT / "models/queueing", frames, **options).replications[0].digest
    assert edited == more.replications[0].digest != from_files


def test_a_bad_table_is_named_with_its_row(simulate):
    class Idle(Node):
        def on_events(self, simproc, events):
            pass

    with pytest.raises(InputError, match=r"table edges, row 1.*nowhere"):
        simulate(Idle, ONE | {"edges": {"source_key": ["a"], "target_key": ["nowhere"]}}, duration=1)
    with pytest.raises(InputError, match='"duration" is missing'):
        simulate(Idle, ONE)


SCRIPT = """
import os, signal, threading, time
from disco_core import simulate

NAMES = {"bolt", "nut", "screw", "washer", "rivet", "pin", "cam", "cog"}
def pid(): return {"pid": os.getpid()}
def order(): return {"x": int.from_bytes("".join(name[0] for name in NAMES).encode()[:6])}
def value(model, **options): return int(simulate(model, jobs=1, **options).estimates[0].mean)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell has its background jobs ignore it.
first = value(pid, force=True)
assert first == value(lambda: pid(), force=True) != os.getpid()
threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    simulate(lambda: time.sleep(60))
except KeyboardInterrupt:
    print(value(pid, force=True), simulate(order).replications[0].cached, value(order, force=True))
"""


def test_a_script_needs_no_guard_survives_an_interrupt_and_leaves_no_worker(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SCRIPT)
    runs = []
    for seed, arguments in enumerate((["script.py"], ["-"])):
        monkeypatch.setenv("PYTHONHASHSEED", str(seed + 1))
        command = [sys.executable, "-W", "ignore", *arguments]
        done = subprocess.run(command, input=SCRIPT, cwd=tmp_path, capture_output=True, text=True, timeout=55)
        assert done.returncode == 0, done.stderr
        runs.append(done.stdout.split())
        with suppress(psutil.NoSuchProcess):
            wait_until(lambda: have_ended([psutil.Process(int(runs[-1][0]))]))
    assert [run[1] for run in runs] == ["False", "True"] and runs[0][2] == runs[1][2]
