"""A compiled node's twin is the same class run as plain Python."""

import os
import subprocess
import sys
import threading
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from disco_core import TestRun
from disco_core.errors import Stopped
from disco_core.replication.audit import CALLS_TABLE
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import read_rows
from disco_core.scenario.scenario import Scenario
from disco_core.storage.blobs import open_store
from tests.support.cases import Sink, model_named
from tests.support.services import ROOT

TYPES = {"north": "shop", "south": "shop", "west": "shop", "press": "machine", "desk": "clerk"}
EDGES = [
    *(
        ("order", *pair.split())
        for pair in ("north south", "south west", "west north", "south desk", "desk west")
    ),
    *(("report", *pair.split()) for pair in ("north press", "west press", "press desk")),
]
TABLES = {
    "vertices": {"key": list(TYPES), "node_type": list(TYPES.values())},
    "edges": dict(
        zip(("simproc", "source_key", "target_key"), map(list, zip(*EDGES, strict=True)), strict=True)
    ),
}


def start():
    return TestRun(model_named("twins"), TABLES, duration=200, warmup=10)


@cache
def python_result():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISCO_COMPILE", "0")
        return start().finish()


def job_in(folder, workers, **options):
    model, store = model_named("twins"), open_store(str(folder))
    scenario = Scenario.from_tables(model, TABLES)
    key, partitioning = publish_partitioning(store, model, scenario, workers)
    assert partitioning.num_partitions == workers
    return Job(model.ref, publish_scenario(store, scenario), key, workers, {}, 0, 0, 200, 10, **options)


def handlers_run_by_python(run):
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_qualname))
    try:
        run.run()
    finally:
        sys.setprofile(None)
    return {name for name in called if name.endswith(".on_events")}


def test_compiled_nodes_among_python_nodes_give_their_twins_digest():
    run = start()
    assert handlers_run_by_python(run) == {"Clerk.on_events"}
    assert run.finish().events == python_result().events > 500
    assert run.finish().digest == python_result().digest


@pytest.mark.parametrize(("name", "value"), [("DISCO_COMPILE", "0"), ("NUMBA_DISABLE_JIT", "1")])
def test_a_switch_runs_them_as_plain_python(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    assert handlers_run_by_python(start()) == {"Shop.on_events", "Machine.on_events", "Clerk.on_events"}


def test_attributes_can_be_read_and_set_between_runs():
    run = start()
    run.run(until=100)
    shop = run.nodes["north"]
    assert shop.orders == np.count_nonzero(shop.history) > 2
    assert (shop.last_sender, type(shop.backlog[0]).__name__) == ("west", "Order")
    run.nodes["press"].free_at = 1000.0
    run.run(until=150)
    assert run.nodes["press"].free_at > 1000


def test_two_worker_processes_give_the_same_digest(tmp_path):
    with WorkerPool(Stores(str(tmp_path))) as pool:
        assert pool.run(job_in(tmp_path, 2), Sink(), threading.Event()).digest == python_result().digest


@pytest.mark.parametrize(("before", "after"), [("1", "1"), ("1", "0"), ("0", "1")])
def test_a_checkpoint_resumes_on_other_workers_compiled_or_not(tmp_path, monkeypatch, before, after):
    resources = Resources(Stores(str(tmp_path)))
    monkeypatch.setenv("DISCO_COMPILE", before)
    with pytest.raises(Stopped):
        run_in_process(
            job_in(tmp_path, 3, checkpoint_every_epochs=60, stop_at=60), resources, Sink(), threading.Event()
        )
    monkeypatch.setenv("DISCO_COMPILE", after)
    result = run_in_process(job_in(tmp_path, 2), resources, Sink(), threading.Event())
    assert result.resumed_from == 60
    assert result.digest == python_result().digest


def test_an_audit_sees_every_call_and_action(tmp_path, monkeypatch):
    def calls(folder):
        result = run_in_process(
            job_in(folder, 1, audit=True), Resources(Stores(str(folder))), Sink(), threading.Event()
        )
        rows = pa.concat_tables(read_rows(open_store(str(folder)), result, CALLS_TABLE)).to_pylist()
        return [row for row in rows if row["node"] == "press"]

    seen = calls(tmp_path / "compiled")
    monkeypatch.setenv("DISCO_COMPILE", "0")
    assert seen == calls(tmp_path / "python")
    assert "'send', 'desk', 'report'" in seen[-1]["actions"]


def test_another_process_compiles_nothing_and_imports_numba_only_to_run():
    start()
    script = """
import sys
from tests.kernel.test_compiled import model_named, start
model_named("twins")
assert "numba" not in sys.modules
from numba.core.event import install_recorder
with install_recorder("numba:compile") as compilations:
    print(start().finish().digest, len(compilations.buffer))
"""
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment, cwd=ROOT
    )
    assert done.stdout.split() == [python_result().digest, "0"], done.stderr
