"""`disco materialize` when it or a worker is killed, stopped or kept waiting."""

import json
import random
import shutil
import signal
import time

import dagster as dg
import pandas as pd
import psutil
import pytest

from disco_core.experiment.api import run_experiment
from disco_core.study.home.home import Home
from disco_pipeline.instance import open_instance
from tests.support.dagster import GATED_NODES, command, eventually, finish, observations, runs, workers_of
from tests.support.processes import have_ended
from tests.support.projects import write_project
from tests.support.services import wait_until


class Project:
    """An experiment that crawls until its gate is removed."""

    def __init__(self, folder, **experiment):
        self.gate, self.home = folder / "gate", Home(folder / "home")
        params = {"nap_s": str(self.gate), "record": True}
        experiment = {"duration": 5000, "replications": 1, "checkpoint_every": "0.3s"} | experiment
        self.file = write_project(folder, nodes=GATED_NODES, params=params, **experiment)
        self.undisturbed = run_experiment(self.file, home=folder / "direct", backend="inline")
        self.instance, self.processes = open_instance(self.home), []
        self.gate.touch()

    def start(self, workers, file=None):
        options = "--home", self.home.path, "--json", "--workers", workers
        self.processes.append(command("disco", "materialize", file or self.file, *options))
        return self.processes[-1]

    def await_new(self, kind):
        before = len(observations(self.instance, kind))
        eventually(lambda: len(observations(self.instance, kind)) > before)

    def assert_ends_undisturbed(self, process):
        self.gate.unlink()
        found = json.loads(finish(process)[0])
        assert found["replications"][0]["digest"] == self.undisturbed.replications[0].digest
        assert pd.read_parquet(f"{found['results']}/visits").equals(self.undisturbed.table("visits"))
        return found["replications"][0]


@pytest.fixture
def make_project(tmp_path):
    projects = []
    yield lambda **experiment: projects.append(Project(tmp_path, **experiment)) or projects[0]
    for process in projects[0].processes:
        process.kill()
        process.communicate()


def kill(process):
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    wait_until(lambda: have_ended(children))


def test_the_command_and_then_a_worker_are_killed(make_project):
    project = make_project()
    first = project.start(workers=2)
    project.await_new("checkpoint")
    kill(first)

    second = project.start(workers=3)
    project.await_new("resume")
    workers_of(second.pid)[-1].kill()
    eventually(lambda: len(observations(project.instance, "resume")) == 2)
    replication = project.assert_ends_undisturbed(second)

    assert replication["resumed_from"] == observations(project.instance, "resume")[-1][1]["epoch"] > 0
    assert [run.status.value for run in runs(project.instance, "line")] == ["FAILURE", "SUCCESS"]


def test_a_cancel_saves_a_checkpoint_and_lets_a_waiting_command_in(make_project, tmp_path):
    project = make_project(checkpoint_every="1000s")
    other = shutil.copy(project.file, tmp_path / "other.yaml")
    instance, first = project.instance, project.start(workers=1)
    project.await_new("progress")
    second = project.start(workers=1, file=other)
    assert "Waiting for another run" in second.stderr.readline()
    assert observations(instance, "progress", "other.") == []

    instance.run_launcher.terminate(runs(instance, "line")[0].run_id)  # As the UI's button does.
    assert "Traceback" not in finish(first, status=128 + signal.SIGINT)[1]
    assert runs(instance, "line")[0].status == dg.DagsterRunStatus.CANCELED
    ((_, saved),) = observations(instance, "checkpoint", "line.")

    # The same replication under another name, so it goes on from what the cancel saved.
    ((_, resumed),) = eventually(lambda: observations(instance, "resume", "other."))
    assert resumed["epoch"] == saved["epoch"] > 0
    second.terminate()
    assert "Traceback" not in finish(second, status=128 + signal.SIGTERM)[1]


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1), (2, 3)])
def test_kills_at_random_moments(make_project, before, after):
    project, chance = make_project(duration=150, checkpoint_every=1), random.Random(before + 10 * after)
    for is_under_way in (False, True, True):
        process = project.start(before)
        if is_under_way:
            project.await_new("checkpoint")
        time.sleep(chance.uniform(0, 0.5 if is_under_way else 6))
        kill(process)
    process = project.start(after)
    project.await_new("resume")  # With the gate gone first, the checkpoint would be of another input.
    assert project.assert_ends_undisturbed(process)["resumed_from"] > 0
