import json
import resource
import threading

import psutil
import pytest
from msgspec.structs import replace

from disco_core import ModelError
from disco_core.errors import Stopped, StorageError
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool import watch
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.store import discard
from disco_core.scenario.reading import read_scenario
from disco_core.storage.blobs import open_store
from tests.support.cases import Sink
from tests.support.projects import NODES, write_project


class Bench:
    """A project, its store and a pool, without the experiment around them."""

    def __init__(self, folder):
        self.folder, self.stores = folder, Stores(str(folder / "store"))
        self.pool, self.sink, self.stop = WorkerPool(self.stores), Sink(), threading.Event()

    def job(self, nodes=NODES, workers=2, machines=4, duration=100, params=None, **options):
        write_project(self.folder, machines=machines, nodes=nodes)
        model, store = load_model(self.folder / "model"), open_store(self.stores.blobs)
        scenario = read_scenario(model, self.folder / "scenario")
        key, partitioning = publish_partitioning(store, model, scenario, workers)
        digest = publish_scenario(store, scenario)
        return Job(
            model.ref, digest, key, partitioning.num_partitions, params or {}, 0, 0, duration, 0, **options
        )

    def run(self, job):
        return self.pool.run(job, self.sink, self.stop)

    def run_here(self, job):
        return run_in_process(job, Resources(self.stores), self.sink, self.stop)

    def stop_at(self, job, epoch):
        with pytest.raises(Stopped):
            self.run_here(replace(job, checkpoint_every_epochs=10, stop_at=epoch))
        return sorted((self.folder / "store" / "checkpoints" / job.fingerprint).iterdir())

    def workers(self):
        return [psutil.Process(child.process.pid) for child in self.pool._idle]


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    with bench.pool:
        yield bench


def test_workers_stay_warm_and_report_where_their_time_went(bench):
    job = bench.job(params={"nap_s": 0.002})
    first = bench.run(job)
    workers = set(bench.workers())
    assert bench.run(replace(job, repno=1)).digest != first.digest
    assert set(bench.workers()) == workers
    busy, idle = sorted(first.timings, key=lambda timing: -timing.handlers_s)
    assert busy.handlers_s > 0.1 < idle.waiting_s
    assert bench.sink.progress[-1].epoch == 100


def test_a_workers_error_shows_the_users_line_and_is_the_earliest(bench):
    errors = set()
    for workers in (1, 2):
        with pytest.raises(ModelError) as caught:
            bench.run(bench.job(workers=workers, params={"fail_at": 20}))
        errors.add(str(caught.value))
    [error] = errors
    assert 'raise ValueError("the machine broke")' in error
    assert "nodes.py" in error
    assert 'simproc "flow", epoch 20.' in error
    assert "disco_core" not in error


def test_a_sender_cannot_change_a_payload_that_it_has_sent(bench):
    nodes = "import numpy as np\n" + NODES.replace(
        "self.send_event(node, target, self.free_at, born)",
        "self.send_event(node, target, self.free_at, (parcel := np.full(20_000, born))); parcel[:] = -1",
    ).replace("event.data for", "float(event.data[-1]) for")
    digests = set()
    for source, workers in ((NODES, 1), (nodes, 1), (nodes, 2)):
        job = bench.job(source, workers, params={"record": True})
        discard(bench.stores, job)
        digests.add(bench.run(job).digest if workers > 1 else bench.run_here(job).digest)
    assert len(digests) == 1


def test_an_attribute_that_cannot_be_saved_is_named_at_the_start(bench):
    nodes = NODES.replace("self.free_at = 0.0", "self.free_at, self.rule = 0.0, lambda: 1")
    with pytest.raises(ModelError, match=r'Node "m0".*the attribute "rule"'):
        bench.run_here(bench.job(nodes, duration=1e12, checkpoint_every_s=3600))


def test_the_last_two_checkpoints_are_kept(bench):
    files = bench.stop_at(bench.job(), 40)
    assert bench.sink.epochs("checkpoint") == [10, 20, 30, 40]
    assert [json.loads(file.read_text())["epoch"] for file in files if file.suffix == ".json"] == [30, 40]
    assert len(files) == 6


@pytest.mark.parametrize("victim", [-1, -2], ids=["manifest", "blob"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b"4", b"5")], ids=["cut", "changed"]
)
def test_a_damaged_checkpoint_is_reported_and_the_one_before_is_used(bench, victim, damage):
    job = bench.job()
    digest = bench.run_here(job).digest
    discard(bench.stores, job)
    file = bench.stop_at(job, 40)[victim]
    file.write_bytes(damage(file.read_bytes()))
    result = bench.run_here(job)
    assert (result.digest, result.resumed_from) == (digest, 30)
    assert "is damaged" in bench.sink.text("warning")


def test_a_checkpoint_of_a_later_release_is_refused_and_one_of_other_libraries_warns(bench):
    manifest = bench.stop_at(job := bench.job(), 10)[-1]
    saved = json.loads(manifest.read_text())
    manifest.write_text(json.dumps(saved | {"version": 99}))
    with pytest.raises(StorageError, match="Upgrade disco"):
        bench.run_here(job)
    manifest.write_text(json.dumps(saved | {"environment": saved["environment"] | {"numpy": "0.1"}}))
    assert bench.run_here(job).resumed_from == 10
    assert "mixes numpy" in bench.sink.text("warning")


@pytest.mark.parametrize(
    "change", [{"nodes": NODES + "\n"}, {"machines": 5}, {"params": {"service_mean": 0.4}}]
)
def test_a_changed_input_never_resumes(bench, change):
    bench.stop_at(bench.job(), 10)
    assert bench.run_here(bench.job(**change)).resumed_from is None


def test_a_stop_saves_a_checkpoint_that_was_not_yet_due(bench):
    job = bench.job(duration=1e12, checkpoint_every_s=3600)
    bench.sink.update = lambda progress: bench.stop.set()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(watch, "STOP_GRACE_S", 60)
        bench.run(job)
    assert len(bench.sink.epochs("checkpoint")) == 1


def test_a_full_disk_is_named_and_leaves_the_last_checkpoint_whole(bench):
    job = bench.job(workers=1, checkpoint_every_epochs=10)
    bench.run(replace(job, repno=1))
    bench.stop_at(job, 20)
    bench.workers()[0].rlimit(resource.RLIMIT_FSIZE, (100, 100))
    with pytest.raises(StorageError, match=r"Cannot write .*checkpoints.*: File too large"):
        bench.run(job)
    assert bench.run_here(job).resumed_from == 20
    assert not bench.sink.text("warning")


def test_a_stall_names_the_busy_node_and_the_awaited_promise(bench, monkeypatch):
    monkeypatch.setattr(watch, "STOP_GRACE_S", 0.1)
    bench.run(job := bench.job(machines=2, duration=1))
    monkeypatch.setattr(watch, "STALL_AFTER_S", 2)
    bench.sink.event = lambda notice: (bench.sink.notices.append(notice), bench.stop.set())
    with pytest.raises(Stopped):
        bench.run(replace(job, params={"nap_s": 1000}))
    assert 'node "m0", simproc "flow" is busy' in bench.sink.text("stall")
    assert 'node "m1", simproc "flow" waits for the promise of node "m0"' in bench.sink.text("stall")


FLOOD = """
import time
import numpy as np
from disco_core import Node

class Machine(Node):
    def initialize(self, record):
        self.record = record

    def on_events(self, simproc, events):
        if self.name == "m0":
            self.send_event("m1", "flow", self.epoch, np.zeros(10_000))
            self.wakeup(self.epoch + 1)
        else:
            time.sleep(0.0003)
            if self.record:
                self.dlogger.record("rows", value=np.arange(500.0))
"""


def peak_mb(bench):
    def peak(worker):
        status = dict(line.split(":", 1) for line in open(f"/proc/{worker.pid}/status"))  # noqa: SIM115
        return int(status["VmHWM"].split()[0]) / 1024

    return sum(map(peak, bench.workers()))


@pytest.mark.parametrize("record", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_memory_stays_flat_when_a_fast_producer_feeds_a_slow_consumer(bench, record):
    job = bench.job(FLOOD, machines=2, duration=3000 if record else 500, params={"record": record})
    bench.run(job)
    short = peak_mb(bench)
    bench.run(replace(job, duration=10 * job.duration))  # The payloads alone come to 400 MB or more.
    assert peak_mb(bench) < short + 40


@pytest.mark.slow
def test_memory_stays_flat_over_a_thousand_replications(bench):
    job = bench.job(checkpoint_every_s=30)
    for repno in range(1100):
        bench.run(replace(job, repno=repno))
        if repno == 100:
            early, descriptors = peak_mb(bench), [worker.num_fds() for worker in bench.workers()]
    assert peak_mb(bench) < early + 5
    assert sum(worker.num_fds() for worker in bench.workers()) <= sum(descriptors) + 2
