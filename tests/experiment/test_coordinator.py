"""The coordinator over real replications, with a backend in between that delays and fails them."""

import errno
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from disco_core.backends.local import ThreadBackend
from disco_core.errors import InputError, ModelError, Stopped, StorageError, WorkerLost
from disco_core.experiment import Listener, load_results
from disco_core.experiment.coordinator import Coordinator
from disco_core.experiment.dispatch import dispatcher, retries
from disco_core.replication.progress import Notice
from disco_core.replication.store import blob_of
from disco_core.storage.locks import unlock
from disco_core.study.home.claims import Claim
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.projects import write_project
from tests.support.services import wait_until

TWO = {"a": {"service_mean": 0.4}, "b": {"service_mean": 0.5}}


class Log(Listener):
    def __init__(self):
        self.commits, self.notices = [], []

    def notice(self, repid, notice):
        self.notices.append((notice.kind, notice.message))

    def committed(self, replication):
        self.commits.append(replication.repid)

    def kinds(self):
        return Counter(kind for kind, _ in self.notices)


class Bench(ThreadBackend):
    """Calls `before(job, sink, stop)` ahead of each attempt, and notes what runs at once."""

    takes_batches = False

    def __init__(self, folder, before=lambda job, sink, stop: None, **experiment):
        self.home = Home(folder / "home")
        super().__init__(self.home)
        self.plan = prepare(load_experiment(write_project(folder, duration=10, **experiment)), self.home).plan
        self.before, self.log = before, Log()
        self.calls, self.running, self.crowds = [], [], []

    def run(self, repid, job, sink, stop):
        self.calls.append(job)
        self.running.append(job)
        self.crowds.append(list(self.running))
        try:
            self.before(job, sink, stop)
            return super().run(repid, job, sink, stop)
        finally:
            self.running.remove(job)

    def coordinator(self, jobs=2, **options):
        return Coordinator(self.plan, self.home, self, jobs=jobs, listener=self.log, **options)

    def stored(self):
        return outcomes(load_results("line", self.home))


def outcomes(results):
    return [replication.failure or replication.status for replication in results.replications]


def until_stopped(job, sink, stop):
    assert stop.wait(60)
    raise Stopped


@pytest.fixture
def background():
    with ThreadPoolExecutor(3) as threads:
        yield threads.submit


@pytest.fixture(autouse=True)
def short_backoff(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_BACKOFF_S", 0.001)


def test_commits_keep_the_schedules_order_and_a_slow_head_bounds_submission(tmp_path):
    def hold_the_first(job, sink, stop):
        if job.repno == 0:
            wait_until(lambda: len(bench.calls) >= 64 and len(bench.running) == 1)
            assert (len(bench.calls), bench.log.commits) == (64, [])

    bench = Bench(tmp_path, hold_the_first, replications=70)
    assert outcomes(bench.coordinator().run()) == ["FINISHED"] * 70
    assert bench.log.commits == bench.plan.experiment.repids()


def test_caps_hold_overall_and_for_a_variant(tmp_path):
    variants = {"a": {"service_mean": 0.4, "max-jobs": 1}, "b": {}}
    bench = Bench(
        tmp_path, lambda *_: wait_until(lambda: len(bench.calls) >= 3), replications=6, variants=variants
    )
    assert bench.coordinator(jobs=3).run().status == "FINISHED"
    assert max(map(len, bench.crowds)) == 3
    assert max(sum(bool(job.params) for job in crowd) for crowd in bench.crowds) == 1


def test_backends_own_ceiling_applies_with_a_warning(tmp_path):
    bench = Bench(tmp_path, replications=4)
    bench.max_jobs = 1
    bench.coordinator(jobs=8).run()
    assert max(map(len, bench.crowds)) == 1
    assert ("warning", "This backend runs at most 1 at once, not 8.") in bench.log.notices


def test_only_the_chosen_repids_run_and_each_commits_once(tmp_path):
    bench = Bench(tmp_path, replications=2, variants=TWO)
    bench.coordinator().run(["line.b.0001", "line.a.0000", "line.b.0001"])
    assert bench.log.commits == ["line.b.0001", "line.a.0000"]
    assert bench.stored() == ["FINISHED", "CREATED", "CREATED", "FINISHED"]


@pytest.mark.parametrize("force", [False, True])
def test_equal_variants_run_once_and_differ_by_exactly_zero(tmp_path, force):
    bench = Bench(tmp_path, replications=3, variants={"a": {}, "twin": {}})
    results = bench.coordinator(force=force).run()
    assert len(bench.calls) == 3
    assert {(c.difference, c.half_width, c.n, c.significant) for c in results.comparisons} == {
        (0, 0, 3, False)
    }


def test_coordinators_at_once_share_the_work_and_never_overlap(tmp_path, background):
    bench = Bench(tmp_path, replications=12)
    runs = [background(bench.coordinator().run) for _ in range(3)]
    assert len({tuple(run.result().estimates) for run in runs}) == 1
    assert sorted(job.repno for job in bench.calls) == list(range(12))


@pytest.mark.parametrize(("losses", "outcome"), [(2, "FINISHED"), (3, "worker_lost")])
def test_lost_worker_is_retried_a_bounded_number_of_times(tmp_path, losses, outcome):
    def lose(job, sink, stop):
        if len(bench.calls) <= losses:
            raise WorkerLost("A worker died.")

    bench = Bench(tmp_path, lose, replications=1, retries=2)
    assert outcomes(bench.coordinator().run()) == [outcome]
    assert (len(bench.calls), bench.log.kinds()["retry"]) == (3, 2)


def test_new_checkpoint_restores_the_retries(tmp_path):
    def lose_after_headway(job, sink, stop):
        sink.event(Notice("checkpoint", "", min(len(bench.calls), 5)))
        raise WorkerLost("A worker died.")

    bench = Bench(tmp_path, lose_after_headway, replications=1, retries=1)
    assert outcomes(bench.coordinator().run()) == ["worker_lost"]
    assert len(bench.calls) == 6


@pytest.mark.parametrize(
    ("error", "failure"),
    [
        (ModelError("broke"), "model_error"),
        (StorageError("broke: the disk is full"), "storage_error"),
        (OSError(errno.ENOSPC, "broke"), "storage_error"),
        (KeyError("broke"), "backend_error"),
    ],
)
def test_other_errors_are_classified_and_not_retried(tmp_path, error, failure):
    def fail_the_second(job, sink, stop):
        if job.repno == 1:
            raise error

    bench = Bench(tmp_path, fail_the_second, replications=3)
    results = bench.coordinator().run()
    assert outcomes(results) == bench.stored() == ["FINISHED", failure, "FINISHED"]
    assert (results.status, len(bench.calls), results.estimates[0].n) == ("FAILED", 3, 2)
    assert "broke" in results.replications[1].error
    assert any("1 of the 3 replications" in warning for warning in results.warnings)


def test_backend_that_can_run_nothing_ends_the_run(tmp_path):
    def refuse(job, sink, stop):
        raise InputError("The cluster has too few workers.")

    bench = Bench(tmp_path, refuse, replications=9)
    with pytest.raises(InputError, match="too few workers"):
        bench.coordinator().run()
    assert len(bench.calls) == 2


@pytest.mark.parametrize("jobs", [1, 4])
def test_failing_variant_is_pruned_while_the_rest_go_on(tmp_path, jobs):
    bench = Bench(tmp_path, replications=8, prune_after=2, variants={"bad": {"fail_at": 1}, "good": {}})
    found = outcomes(bench.coordinator(jobs).run())
    assert (found[::2], found[1::2]) == (["model_error"] * 2 + ["pruned"] * 6, ["FINISHED"] * 8)
    assert bench.stored() == found
    assert bench.log.kinds()["pruned"] == 1
    assert jobs > 1 or len(bench.calls) == 10


def test_time_limit_fails_a_replication(tmp_path):
    bench = Bench(tmp_path, until_stopped, replications=1, time_limit="50ms")
    assert outcomes(bench.coordinator().run()) == ["time_limit"]


def test_late_completion_for_a_committed_replication_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "GRACE_S", 0.05)

    def ignore_the_stop(job, sink, stop):
        if job.repno == 0:
            wait_until(lambda: bench.log.commits)
            stop.clear()

    class AwaitTheLateOne(Log):
        def committed(self, replication):
            super().committed(replication)
            wait_until(lambda: "line.base.0000" not in [thread.name for thread in threading.enumerate()])

    bench = Bench(tmp_path, ignore_the_stop, replications=2, time_limit="1s")
    bench.log = AwaitTheLateOne()
    assert outcomes(bench.coordinator(jobs=1).run())[0] == "time_limit"
    assert bench.log.commits == ["line.base.0000", "line.base.0001"]


def test_pause_stops_dispatch_and_then_the_workers_until_resumed(tmp_path, background):
    bench = Bench(tmp_path, until_stopped, replications=4)
    running = bench.coordinator()
    run = background(running.run)
    wait_until(lambda: len(bench.calls) == 2)
    assert bench.stored() == ["ACTIVE", "ACTIVE", "CREATED", "CREATED"]
    running.dispatcher.pause()
    wait_until(lambda: bench.stored() == ["PAUSED", "PAUSED", "CREATED", "CREATED"])
    assert len(bench.calls) == 2
    bench.before = lambda *_: None
    running.dispatcher.resume()
    assert outcomes(run.result()) == ["FINISHED"] * 4


def test_worker_that_does_not_pause_in_time_ends_the_run(tmp_path, background, monkeypatch):
    monkeypatch.setattr(dispatcher, "GRACE_S", 0.05)
    bench = Bench(
        tmp_path,
        lambda job, *_: job.repno and wait_until(lambda: bench.log.kinds()["warning"]),
        replications=3,
    )
    running = bench.coordinator(jobs=1)
    run = background(running.run)
    wait_until(lambda: len(bench.calls) == 2)
    running.dispatcher.pause()
    assert outcomes(run.result()) == ["FINISHED", "CANCELED", "CANCELED"]
    assert ("warning", "line.base.0001 did not pause in time, so the run is cancelled.") in bench.log.notices


def test_cancel_keeps_what_finished_and_a_new_run_does_the_rest(tmp_path, background):
    bench = Bench(tmp_path, lambda job, *rest: job.repno and until_stopped(job, *rest), replications=3)
    running = bench.coordinator(jobs=1)
    run = background(running.run)
    wait_until(lambda: len(bench.calls) == 2)
    running.dispatcher.cancel()
    assert outcomes(run.result()) == ["FINISHED", "CANCELED", "CANCELED"]
    bench.before = lambda *_: None
    assert [r.cached for r in bench.coordinator().run().finished()] == [True, False, False]


def test_crash_between_a_result_and_its_commit_loses_and_repeats_nothing(tmp_path):
    class Crash(Log):
        def committed(self, replication):
            raise KeyboardInterrupt

    bench = Bench(tmp_path, lambda job, *rest: job.repno and until_stopped(job, *rest), replications=2)
    bench.log = Crash()
    with pytest.raises(KeyboardInterrupt):
        bench.coordinator().run()
    assert (bench.running, bench.stored()) == ([], ["FINISHED", "CANCELED"])
    bench.before, bench.log = lambda *_: None, Log()
    assert [r.cached for r in bench.coordinator().run().finished()] == [True, False]
    assert bench.log.commits == ["line.base.0000", "line.base.0001"]


def test_orphan_is_marked_worker_lost_and_run_again(tmp_path):
    bench = Bench(tmp_path, replications=2)
    claim = Claim.take(bench.home, bench.plan.job("base", 1).fingerprint)
    unlock(claim._path)  # All that the death of its owner does.
    assert bench.stored() == ["CREATED", "worker_lost"]
    assert bench.coordinator().run().status == "FINISHED"
    assert bench.log.kinds()["worker_lost"] == 1


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-20], lambda data: data[:-1] + b"?"])
def test_damaged_result_is_reported_and_run_again(tmp_path, damage):
    bench = Bench(tmp_path, replications=2)
    first = bench.coordinator().run()
    key = blob_of(first.replications[1].key)
    bench.home.blobs.put(key, damage(bench.home.blobs.get(key)))
    assert bench.stored() == ["FINISHED", "CREATED"]
    again = bench.coordinator().run()
    assert ([r.cached for r in again.replications], again.estimates) == ([True, False], first.estimates)
    assert bench.log.kinds()["warning"] == 1
