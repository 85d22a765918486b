"""The orchestrator and the store on a real ZooKeeper, with the test in the servers' place."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from disco_core.cluster.membership import (
    DESIRED,
    QUEUE,
    WORKERS,
    DesiredWorkerState,
    WorkerInfo,
    WorkerState,
    connect,
)
from disco_core.cluster.metastore import Create, Delete, Replace, Require
from disco_core.cluster.record import Assignment, Attempt, ReplicationRecord, Report, Submission
from disco_core.cluster.servers.orchestrator import Orchestrator, place
from disco_core.cluster.store import ExperimentStore
from disco_core.errors import InputError, StorageError
from disco_core.model.loading import ModelRef
from disco_core.replication.job import Job
from disco_core.replication.pool.outcome import Outcome
from disco_core.replication.progress import Notice
from disco_core.study.home.status import ExperimentStatus as Status


def submission(repid, workers=1, fallbacks=(), **params):
    job = Job(ModelRef("/models/supply_chain", "m" * 64), "s" * 64, "p" * 40, workers, params, 1, 0, 365, 60)
    return Submission.of(repid, job, "/shared/home/store", dict.fromkeys(fallbacks, "fewer"))


class Stage:
    def __init__(self, metastore):
        self.metastore, self.store = metastore, ExperimentStore(metastore)
        metastore.commit(Create("term"))

    def register(self, *names):
        self.metastore.commit(
            *(Create(f"{WORKERS}/{n}", WorkerInfo(n, n[0], WorkerState.AVAILABLE)) for n in names)
        )

    def end(self, name, ending):
        desired = self.metastore.get_key(f"{DESIRED}/{name}", DesiredWorkerState)
        info = WorkerInfo(name, name[0], WorkerState.AVAILABLE, acknowledged=desired, outcome=Outcome(ending))
        self.metastore.commit(Replace(f"{WORKERS}/{name}", info))

    def lead(self):
        """Every step is a new leader's, so none can rely on what the last one knew. Returns who runs what."""
        for _ in range(2):
            Orchestrator(self.metastore, Require("term"), settle_s=0).step()
        return {
            name: state.repid for name, state in self.metastore.get_keys(DESIRED, DesiredWorkerState).items()
        }


@pytest.fixture
def stage(zookeeper_settings):
    with connect(zookeeper_settings) as metastore:
        yield Stage(metastore)


def test_the_head_of_the_queue_gets_all_its_workers_at_once_and_none_overtakes_it(stage):
    stage.register("a0", "a1")
    stage.store.submit([submission("e.first"), submission("e.wide", workers=2), submission("e.last")])
    assert stage.lead() == {"a0": "e.first"}
    stage.end("a0", "finished")
    assert stage.lead() == {"a0": "e.wide", "a1": "e.wide"}


def test_a_replication_that_lost_a_worker_goes_first_on_those_that_remain(stage):
    stage.register("a0", "b0")
    stage.store.submit([submission("e.wide", workers=2, fallbacks=[1]), submission("e.next")])
    stage.lead()
    stage.metastore.commit(Delete(f"{WORKERS}/b0"))
    stage.lead()
    assert stage.store.load("e.wide").attempt.desired == WorkerState.TERMINATED
    stage.end("a0", "stopped")
    assert stage.lead() == {"a0": "e.wide"}
    assert stage.store.load("e.wide").losses == 1


def test_the_cause_of_a_failure_wins_over_its_effects(stage):
    stage.register("a0", "a1")
    stage.store.submit([submission("e.wide", workers=2)])
    stage.lead()
    stage.end("a0", "link_lost")
    stage.end("a1", "storage_error")
    assert stage.lead() == {}
    assert stage.store.load("e.wide").failure.ending == "storage_error"


def test_a_leader_whose_term_is_over_schedules_nothing(stage):
    stage.register("a0")
    stage.store.submit([submission("e.only")])
    stage.metastore.commit(Delete("term"))
    assert stage.lead() == {}


def test_a_queued_replication_that_is_paused_and_resumed_runs_once(stage):
    stage.register("a0", "a1")
    stage.store.submit([submission("e.only")])
    for step in (ReplicationRecord.paused, ReplicationRecord.resumed) * 2:
        stage.store.atomic_update("e.only", step)
    assert stage.lead() == {"a0": "e.only"}
    assert stage.metastore.list_members(QUEUE) == []


def test_an_experiment_of_10_000_replications_fits(stage):
    repids = [f"bikes.service_level=0.95.{repno:04}" for repno in range(10_000)]
    stage.register("a0", "a1")
    stage.store.submit([submission(repid, service_level=0.95) for repid in repids])
    assert stage.lead() == {"a0": repids[0], "a1": repids[1]}
    assert list(stage.store.replications("bikes")) == repids


def test_params_that_fit_one_by_one_are_submitted_and_larger_ones_are_explained(stage):
    stage.store.submit([submission(f"e.{number}", table="x" * 290_000) for number in range(3)])
    assert len(stage.store.replications("e")) == 3
    with pytest.raises(InputError, match=r"params of e\.huge"):
        stage.store.submit([submission("e.huge", table="x" * 2**20)])


def test_placement_prefers_one_server_and_then_warm_workers():
    def names(count, **servers):
        idle = [
            WorkerInfo(f"{s}{n}", s, warm=warm)
            for s, warms in servers.items()
            for n, warm in enumerate(warms)
        ]
        return [worker.name for worker in place(count, idle, "w")]

    assert names(2, a="w", b="--") == ["b0", "b1"]
    assert names(2, a="--", b="-w-w") == ["b1", "b3"]
    assert names(3, a="-", b="--", c="w") == ["b0", "b1", "c0"]


@pytest.mark.parametrize(
    ("placement", "servers"), [("warm", "aab"), ("round-robin", "aba"), ("least-active", "aba")]
)
def test_the_leader_places_by_its_setting(stage, monkeypatch, placement, servers):
    monkeypatch.setenv("DISCO_WORKER__PLACEMENT", placement)
    stage.register("a0", "a1", "b0", "b1", "b2")
    stage.store.submit([submission(f"e.{number}") for number in range(3)])
    running = stage.lead()
    assert "".join(name[0] for name in sorted(running, key=running.get)) == servers


def test_an_outcome_carries_no_password_into_zookeeper():
    assert "hunter2" not in Outcome.of(StorageError("Cannot read s3://key:hunter2@bucket/results.")).message


ATTEMPT = Attempt("a", (Assignment("worker", "server", "address"),), WorkerState.READY)
REPORT = Report("e.only", "a").noted(Notice("checkpoint", "Saved."))
STEPS = [
    ReplicationRecord.paused,
    ReplicationRecord.resumed,
    ReplicationRecord.canceled,
    lambda record: record.assigned(ATTEMPT),
    lambda record: record.refused("Too large."),
    lambda record: record.steered("a", WorkerState.ACTIVE),
    lambda record: record.reported(REPORT),
    lambda record: record.reported(replace(REPORT, attempt="older")),
    *(lambda record, e=ending: record.settled("a", Outcome(e)) for ending in ("died", "stopped", "finished")),
]


@given(st.lists(st.sampled_from(STEPS), min_size=5, max_size=25))
def test_a_repeated_step_changes_nothing_and_an_end_is_final(steps):
    record = ReplicationRecord(submission("e.only"))
    for step in steps:
        before, record = record, step(record)
        assert step(record) == record
        assert (record.attempt is not None) == (record.status in (Status.ASSIGNED, Status.ACTIVE))
        if before.status in (Status.FINISHED, Status.FAILED, Status.CANCELED):
            assert record == before
