"""What cannot be proven serves the launch that made it, and no other."""

import pytest
from msgspec.structs import replace

from disco_core.backends.local import InlineBackend
from disco_core.errors import Stopped, WorkerLost
from disco_core.experiment import Listener, load_results
from disco_core.experiment.cleaning import clean
from disco_core.experiment.running import run_plan
from disco_core.model.loading import Model
from disco_core.study.analysis.loading import current_results
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.projects import NODES, write_project

UNSEEN = {"unseen the model started the program tail": "unseen"}
STARTS_A_PROGRAM = NODES.replace("import time", "import subprocess\nimport time").replace(
    "self.free_at = 0.0", 'self.free_at = float(subprocess.check_output(["echo", "0"]))'
)


class Study(Listener, InlineBackend):
    """An experiment whose attempts at the replications in `lost` end as if their worker had died."""

    def __init__(self, folder, **experiment):
        self.home = Home(folder / "home")
        InlineBackend.__init__(self, self.home)
        usual = {"nodes": STARTS_A_PROGRAM, "machines": 1, "duration": 10, "replications": 3, "retries": 0}
        self.file = write_project(folder, **usual | experiment)
        self.lost, self.said = set(), []

    def run(self, repid, job, sink, stop):
        if job.repno in self.lost:
            with pytest.raises(Stopped):
                super().run(repid, replace(job, stop_at=6), sink, stop)
            raise WorkerLost("It was killed.")
        return super().run(repid, job, sink, stop)

    def notice(self, repid, notice):
        self.said.append(notice.message)

    def prepare(self):
        return prepare(load_experiment(self.file), self.home)

    def launch(self, *repnos, **options):
        plan = self.prepare().plan
        repids = [plan.experiment.repid("base", repno) for repno in repnos] or None
        self.results = run_plan(plan, self.home, self, repids, listener=self, **options)
        return self.results

    def computed(self, *repnos, **options):
        """The numbers of the replications that a run computes."""
        return [each.repno for each in self.launch(*repnos, **options).finished() if not each.cached]


def test_the_next_launch_computes_again_and_says_why_in_one_line(tmp_path):
    study = Study(tmp_path)
    assert study.computed() == [0, 1, 2]
    assert study.said == load_results("line", study.home)._stale() == []
    assert study.computed() == [0, 1, 2]
    [line] = study.said
    assert "since the model started" in line and line.endswith("name the files under inputs.")
    assert clean(study.home) == 3


def test_another_experiment_does_not_share_them(tmp_path):
    Study(tmp_path).launch(0)
    assert Study(tmp_path, name="other").computed() == [0, 1, 2]


def test_the_runs_of_one_launch_share_them_until_it_is_over(tmp_path):
    study = Study(tmp_path)
    assert [study.computed(0), study.computed(0, 1), study.computed(1, 2)] == [[0], [1], [2]]
    assert study.computed(0, 1, 2, is_retry=True) == []
    assert study.computed(1) == [1]
    assert "stale" in load_results("line", study.home).warnings[0]
    assert [each.repno for each in current_results("line", study.home).finished()] == [1]


def test_precision_follows_up_within_the_launch(tmp_path):
    study = Study(tmp_path, replications=2, max_replications=4, precision={"jobs": 1e-9})
    assert [study.computed(0, 1), study.computed(2, 3)] == [[0, 1], [2, 3]]
    assert study.results.rounds == 4
    assert study.computed() == [0, 1, 2, 3]


def test_a_killed_launch_resumes_with_its_results_and_checkpoints(tmp_path):
    study = Study(tmp_path, checkpoint_every=3)
    study.lost = {1}
    assert study.computed() == [0, 2]
    study.lost = set()
    assert study.computed() == [1]
    assert study.results.replications[1].resumed_from >= 6


def test_a_replication_that_is_always_lost_does_not_keep_the_launch_open(tmp_path):
    study = Study(tmp_path, checkpoint_every=3)
    study.lost = {1}
    assert [study.computed(), study.computed()] == [[0, 2], []]
    study.lost = set()
    assert study.computed() == [0, 1, 2]
    assert study.results.replications[1].resumed_from is None


def test_force_begins_another_launch(tmp_path):
    study = Study(tmp_path)
    study.launch(0)
    assert study.computed(force=True) == [0, 1, 2]


def test_a_reading_that_cannot_be_followed_is_made_again_for_each_launch(tmp_path, monkeypatch):
    monkeypatch.setattr(Model, "dependencies", lambda self: UNSEEN)
    study = Study(tmp_path)

    def is_cached():
        return study.prepare().sources["base"].cached

    assert [is_cached(), is_cached()] == [False, False]
    study.launch(0)
    assert is_cached()
    study.launch(1, 2)
    assert not is_cached()
