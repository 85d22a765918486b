"""Real processes, killed in earnest. The simulated network covers far more moments than these can."""

import random
import signal
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from disco_core import TestRun
from tests.support.commands import finish, start
from tests.support.processes import have_ended
from tests.support.projects import write_project
from tests.support.services import wait_until

# Lead times are 2. The warehouse sleeps through many checkpoints, while events pile up for it.
NODES = """
import time

import numpy as np

from disco_core import Node


class Machine(Node):
    def initialize(self, nap_s):
        self.nap_s = nap_s
        self.stock = np.zeros((2, 3))
        self.received, self.shipped = self.stock

    def on_events(self, simproc, events):
        for event in events:
            self.received += event.data
            self.dlogger.tally("delay", self.epoch - event.epoch)
        self.shipped += self.rng.random(3)
        self.dlogger.level("stock", self.stock.sum())
        self.dlogger.record("log", total=self.stock.sum(), events=len(events))
        for node, target in self.successors(simproc):
            self.send_event(node, target, self.epoch + 2, self.shipped * self.stream("yield").random())
            self.advance_promise(node, target, self.epoch + 2)
        if self.name == "m0":
            time.sleep(self.nap_s)
            self.wakeup(self.epoch + 1)
        elif self.name == "m2":
            self.wakeup(self.epoch + 45, hard=True)
"""
PARAMS = {"nap_s": 0.015}


def project(folder, every):
    return write_project(
        folder, machines=3, nodes=NODES, duration=100, replications=1, params=PARAMS, checkpoint_every=every
    )


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("undisturbed"), 1).parent
    run = TestRun(folder / "model", folder / "scenario", {"nap_s": 0}, duration=100)
    return run.finish().digest, run.table("log")


def assert_undisturbed(report, undisturbed):
    digest, rows = undisturbed
    assert report["replications"][0]["digest"] == digest
    pd.testing.assert_frame_equal(pd.read_parquet(f"{report['results']}/log")[list(rows)], rows)


def manifests(home):
    for _ in range(100):
        with suppress(FileNotFoundError):  # The folder changes as it is listed.
            return sorted(home.glob("**/checkpoints/*/*.json"))


def workers_of(command):
    """One that was forked has its parent's command line."""
    return [
        child
        for child in command.children(recursive=True)
        if "pool.process" in " ".join(child.cmdline()) or child.cmdline() == command.cmdline()
    ]


def kill_and_resume(folder, undisturbed, verb, before, after, every, seed):
    experiment, home = project(folder, every), folder / "home"
    command = start(verb, experiment, "--home", home, "--workers", before)
    wait_until(lambda: manifests(home), 120)
    time.sleep(random.Random(seed).uniform(0, 0.4))
    children = command.children(recursive=True)
    command.kill()
    wait_until(lambda: have_ended(children), 5)
    command.communicate()
    report = finish(start(verb, experiment, "--home", home, "--workers", after, "--json"))
    assert 0 < report["replications"][0]["resumed_from"] < 100
    assert_undisturbed(report, undisturbed)
    assert not manifests(home)


@pytest.mark.parametrize(("before", "after", "every"), [(1, 2, 0.5), (2, 1, 2), (2, 3, 7), (3, 8, "0.05s")])
def test_a_killed_command_resumes_on_other_workers(tmp_path, undisturbed, before, after, every):
    kill_and_resume(tmp_path, undisturbed, "run", before, after, every, seed=before)


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["run", "materialize"])
@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1), (2, 3)])
@pytest.mark.parametrize("every", [0.25, 2, 7])
def test_every_command_resumes_at_every_interval(tmp_path, undisturbed, verb, before, after, every):
    kill_and_resume(tmp_path, undisturbed, verb, before, after, every, seed=f"{before}{after}{every}")


@pytest.mark.parametrize(
    ("verb", "victim"),
    [("run", 0), ("run", 1), *(pytest.param("materialize", n, marks=pytest.mark.slow) for n in (0, 1))],
)
def test_a_killed_worker_costs_only_the_time_since_the_checkpoint(tmp_path, undisturbed, verb, victim):
    home = tmp_path / "home"
    command = start(verb, project(tmp_path, 0.5), "--home", home, "--workers", 2, "--json")
    wait_until(lambda: manifests(home), 120)
    sorted(workers_of(command), key=psutil.Process.create_time)[victim].kill()
    report = finish(command)
    assert report["replications"][0]["resumed_from"] > 0
    assert_undisturbed(report, undisturbed)


def test_two_commands_on_one_home_both_get_the_answer(tmp_path, undisturbed):
    experiment, home = project(tmp_path, 2), tmp_path / "home"
    commands = [start("run", experiment, "--home", home, "--workers", n, "--json") for n in (1, 2)]
    for report in [finish(command) for command in commands]:
        assert_undisturbed(report, undisturbed)


HANGING = """
import ctypes, pathlib
from disco_core import Node

class Machine(Node):
    def initialize(self, flag):
        self.flag = flag

    def on_events(self, simproc, events):
        if self.name == "m0":
            pathlib.Path(self.flag).touch()
            ctypes.PyDLL(None).sleep(1000)  # Keeps the interpreter's lock, as compiled code does.
"""


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name
)
def test_no_worker_outlives_its_command_even_if_a_handler_hangs(tmp_path, number):
    flag = tmp_path / "hanging"
    experiment = write_project(tmp_path, nodes=HANGING, replications=1, workers=2, params={"flag": str(flag)})
    command = start("run", experiment, "--home", tmp_path / "home")
    wait_until(flag.exists)
    workers = workers_of(command)
    held = {file.path for worker in workers for file in worker.memory_maps()}
    command.send_signal(number)
    command.wait(30)
    wait_until(lambda: have_ended(workers), 5)
    command.communicate()
    assert len(workers) == 2
    assert not [path for path in held if path.startswith("/dev/shm")]


def test_python_hash_seed_changes_no_digest(tmp_path, undisturbed):
    arguments = "run", project(tmp_path, "30s"), "--home", tmp_path / "home", "--workers", 2, "--json"
    assert_undisturbed(finish(start(*arguments, env={"PYTHONHASHSEED": "123"})), undisturbed)
