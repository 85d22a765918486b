"""A healthy replication is not called failed or stalled, and an unhealthy one is told by its cause."""

import resource
import signal
import sys

import pytest
from msgspec.structs import replace

from disco_core import ModelError
from disco_core.errors import InputError
from disco_core.experiment import Listener, run_experiment
from disco_core.replication.pool import watch
from disco_core.replication.pool.pool import WorkerPool
from tests.replication.pool.test_pool import bench  # noqa: F401
from tests.support.projects import write_project
from tests.support.services import wait_until

# ruff: noqa: F811

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Memory limits and signals are Linux's.")


def machine(on_events, initialize="pass", prelude=""):
    return f"""
import os, time
from disco_core import Node
{prelude}
class Machine(Node):
    def initialize(self):
        {initialize}

    def on_events(self, simproc, events):
        {on_events}
"""


class Notices(Listener):
    def __init__(self):
        self.heard = []

    def notice(self, repid, notice):
        self.heard.append(notice)


@pytest.mark.parametrize("farewell", ["time.sleep(60)", "os._exit(1)"])
@pytest.mark.parametrize("node", ["m0", "m1"])
def test_a_result_stands_however_a_worker_ends_afterwards(bench, monkeypatch, node, farewell):
    monkeypatch.setattr(watch, "STOP_GRACE_S", 0.2)
    prelude = f"class Guest:\n    def __del__(self): time.sleep(0.1); {farewell}"
    nodes = machine('self.dlogger.count("calls")', f'self.guest = self.name == "{node}" and Guest()', prelude)
    assert bench.run(bench.job(nodes, machines=2)).metrics["calls"].value == 2


def test_a_worker_killed_by_a_real_time_signal_is_retried(tmp_path):
    mark, number = str(tmp_path / "killed"), signal.SIGRTMIN + 3
    kill = f"os.path.exists({mark!r}) or (os.mkdir({mark!r}), os.kill(os.getpid(), {number}))"
    path, notices = write_project(tmp_path, nodes=machine(kill), replications=1), Notices()
    results = run_experiment(path, home=tmp_path / "home", backend=None, listener=notices)
    assert results.status == "FINISHED"
    [retry] = (notice.message for notice in notices.heard if notice.kind == "retry")
    assert f'was killed by signal {number} while node "m0" ran' in retry


@pytest.mark.parametrize("backend", [3, object, ["process"]])
def test_what_is_no_backend_is_refused(tmp_path, backend):
    with pytest.raises(InputError, match="it must be a name"):
        run_experiment(write_project(tmp_path), home=tmp_path / "home", backend=backend)


def test_many_nodes_that_start_slowly_are_no_stall(bench, monkeypatch):
    monkeypatch.setattr(watch, "STALL_AFTER_S", 1.5)
    bench.run(bench.job(machine("time.sleep(0.02)", "time.sleep(0.02)"), workers=1, machines=100))
    assert not bench.sink.text("stall")


SLOW_TO_COMPILE = """
import numba.extending
def slow(): pass
@numba.extending.overload(slow)
def _slow():
    time.sleep(3)
    return lambda: 1
"""


def test_a_first_compile_is_no_stall(bench, monkeypatch):
    monkeypatch.setattr(watch, "STALL_AFTER_S", 2)
    nodes = machine("numba.njit(lambda: slow())()", prelude=SLOW_TO_COMPILE)
    assert bench.run(bench.job(nodes, workers=1, machines=1)).timings[0].handlers_s > 3
    assert not bench.sink.text("stall")


LEAK = machine(
    """self.wakeup(self.epoch + 1)
        for _ in range(50_000 * (self.name == "m2" and self.duration > 1)):
            self.kept[0] = (self.kept[0], self.epoch)""",
    'self.kept = [None] * (20_000 if self.name == "m2" else 5)',
)


def test_the_node_that_outgrows_the_memory_limit_is_named(bench):
    with (
        WorkerPool(bench.stores, 300_000_000) as pool,
        pytest.raises(ModelError, match=r'limit .* node "m2"'),
    ):
        pool.run(bench.job(LEAK, workers=1, duration=1e6), bench.sink, bench.stop)


@pytest.mark.parametrize("cap", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_node_that_exhausts_a_cap_with_small_objects_is_named(bench, cap):
    bench.run(job := bench.job(LEAK, workers=1, duration=1))
    [worker] = bench.workers()
    used = worker.memory_info().vms if cap == resource.RLIMIT_AS else worker.memory_info().data
    worker.rlimit(cap, (used + 100_000_000,) * 2)
    with pytest.raises(ModelError, match=r'ran out of memory\. .* "kept" of node "m2"'):
        bench.run(replace(job, duration=1e6))


@pytest.mark.parametrize(
    ("every", "hang_s", "loss"),
    [
        ("1h", 0, None),
        ("never", 0, "saves no checkpoints, so its work since epoch 0 is lost"),
        ("1h", 60, "could not save a checkpoint"),
    ],
)
def test_a_stop_that_loses_work_says_so(tmp_path, monkeypatch, every, hang_s, loss):
    monkeypatch.setattr(watch, "STOP_GRACE_S", 0.3 if hang_s else 60)
    monkeypatch.setattr("disco_core.experiment.dispatch.dispatcher.GRACE_S", 60)
    gate = tmp_path / "gate"
    gate.mkdir()
    nodes = machine(f"""self.wakeup(self.epoch + 1)
        if os.listdir({str(gate)!r}):
            os.makedirs({str(gate / "reached")!r}, exist_ok=True)
            time.sleep({hang_s})""")

    class Interrupter(Notices):
        def progress(self, repid, progress):
            (gate / "shut").touch()
            wait_until((gate / "reached").exists)
            raise KeyboardInterrupt

    path = write_project(tmp_path, nodes=nodes, duration=1e9, replications=1, checkpoint_every=every)
    with pytest.raises(KeyboardInterrupt):
        run_experiment(path, home=tmp_path / "home", listener=(notices := Interrupter()))
    lost = [notice.message for notice in notices.heard if "is lost" in notice.message]
    assert [loss in each for each in lost] == ([True] if loss else [])
