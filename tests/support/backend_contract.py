"""What every backend must do. Subclass it, with a fixture `backend(self, home)`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from disco_core import TestRun
from disco_core.errors import ModelError, Stopped
from disco_core.experiment import run_experiment
from disco_core.replication.result import read_rows
from disco_core.replication.store import ResultStore
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.cases import Sink
from tests.support.projects import write_project
from tests.support.services import wait_until

REPID = "line.base.0001"


def reference(folder, job):
    """The same replication, with no backend and no store."""
    run = TestRun(
        folder / "model",
        folder / "scenario",
        job.params,
        duration=job.duration,
        seed=job.seed,
        repno=job.repno,
    )
    return run.finish()


class BackendContract:
    @pytest.fixture
    def home(self, tmp_path):
        return Home(tmp_path / "home")

    @pytest.fixture
    def make_job(self, tmp_path, home):
        def make(**experiment):
            return prepare(load_experiment(write_project(tmp_path, **experiment)), home).plan.job("base", 1)

        return make

    def test_result_equals_a_test_run_and_is_stored_with_its_rows(self, backend, home, make_job, tmp_path):
        job = make_job(workers=2, seed=7, params={"record": True})
        result = backend.run(REPID, job, Sink(), threading.Event())
        assert result.digest == reference(tmp_path, job).digest
        assert ResultStore(home.blobs).committed(job).digest == result.digest
        rows = sum(len(part) for part in read_rows(home.blobs, result, "visits"))
        assert rows == result.metrics["jobs"].value > 0

    def test_model_error_shows_the_models_line_and_spares_the_backend(self, backend, make_job):
        with pytest.raises(ModelError, match=r"(?s)nodes\.py.*the machine broke"):
            backend.run(REPID, make_job(params={"fail_at": 10}), Sink(), threading.Event())
        assert backend.run(REPID, make_job(), Sink(), threading.Event()).events > 0

    def test_stopped_job_resumes_from_its_checkpoint(self, backend, home, make_job, tmp_path):
        gate = tmp_path / "gate"
        job = make_job(nodes=GATED, checkpoint_every=20, duration=400, params={"gate": str(gate)})
        stop, sink = threading.Event(), Sink()
        with ThreadPoolExecutor(1) as threads:
            attempt = threads.submit(backend.run, REPID, job, Sink(), stop)
            try:
                wait_until(lambda: (tmp_path / "gate.reached").exists() or attempt.done())
            finally:
                stop.set()
            with pytest.raises(Stopped):
                attempt.result()
        assert ResultStore(home.blobs).committed(job) is None
        gate.touch()
        result = backend.run(REPID, job, sink, threading.Event())
        assert result.resumed_from >= 20
        assert "resume" in [notice.kind for notice in sink.notices]
        assert result.digest == reference(tmp_path, job).digest

    def test_experiment_stops_at_the_same_count_with_the_same_summary(self, backend, home, tmp_path):
        variants = {"slow": {"service_mean": 0.5}, "quick": {"service_mean": 0.3}}
        path = write_project(tmp_path, replications=3, precision={"jobs": "8%"}, variants=variants)
        expected = run_experiment(path, home=tmp_path / "other", backend="inline")
        results = run_experiment(path, home=home, backend=backend, jobs=2)
        assert results.rounds == expected.rounds > 3
        assert [r.digest for r in results.replications] == [r.digest for r in expected.replications]
        assert (results.estimates, results.comparisons) == (expected.estimates, expected.comparisons)


GATED = '''
import os
import time
from pathlib import Path

from disco_core import Node


class Machine(Node):
    """Crawls from epoch 25 on, until the file `gate` exists."""

    def initialize(self, gate):
        self.gate = gate

    def on_events(self, simproc, events):
        if self.epoch >= 25 and not Path(self.gate).exists():
            Path(self.gate + ".reached").touch()
            time.sleep(0.02)
        self.dlogger.tally("draw", self.stream("draws").random())
        self.wakeup(self.epoch + 1)
'''
