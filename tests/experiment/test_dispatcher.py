"""One suite of faults, which a run and a search both meet through the one dispatcher."""

import json
import os
import signal
import subprocess
import sys
from itertools import accumulate

import psutil
import pytest

from tests.support.processes import have_ended
from tests.support.services import wait_until

MODEL = """
import os, signal, time

def f(rng, repno, a=1, fault=""):
    log = os.open("log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(log, b"%r %d 1\\n" % (time.monotonic(), os.getpid()))
    if a == 2 and fault == "hang" or fault == "gate" and repno > 1 and not os.access("open", os.F_OK):
        os.close(os.open("hanging", os.O_CREAT))
        time.sleep(300)
    if a == 2 and fault == "kill" and not os.access("killed", os.F_OK):
        os.close(os.open("killed", os.O_CREAT))
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.02 * (fault == "slow"))
    os.write(log, b"%r %d -1\\n" % (time.monotonic(), os.getpid()))
    os.close(log)
    return {"y": abs(a - 2.2) + rng.random() / 100}
"""
COMMANDS = {
    "run": {"sweep": {"a": [1, 2, 3]}, "replications": 12},
    "optimize": {"optimize": {"minimize": "y", "vary": {"a": [1, 2, 3]}, "budget": 40}},
}


class Study:
    def __init__(self, folder, command):
        self.folder, self.command = folder, command
        (folder / "m.py").write_text(MODEL)

    def start(self, fault, variables=(), **keys):
        experiment = {"model": "m.py:f", "params": {"fault": fault}} | COMMANDS[self.command] | keys
        (self.folder / "e.yaml").write_text(json.dumps(experiment))
        line = [sys.executable, "-m", "disco_pipeline.cli", self.command, "e.yaml", "--json", "--jobs", "2"]
        return subprocess.Popen(
            line,
            cwd=self.folder,
            env=os.environ | dict(variables),
            stdout=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def best(self, *arguments, **keys):
        """The value of `a` with the least `y`, among those that could be run."""
        found = json.loads(self.start(*arguments, **keys).communicate(timeout=100)[0])
        if self.command == "optimize":
            return found["best"]["a"]
        means = {each["variant"]: each["mean"] for each in found["summary"] if each["n"] == 12}
        return int(min(means, key=means.get).removeprefix("a="))

    def log(self):
        return sorted(tuple(map(float, line.split())) for line in (self.folder / "log").open())


@pytest.fixture(params=COMMANDS)
def study(request, tmp_path):
    return Study(tmp_path, request.param)


def test_a_hang_ends_at_the_time_limit_and_spares_the_others(study):
    assert study.best("hang", **{"time-limit": "1500ms", "prune-after": 1}) == 3


def test_a_lost_worker_is_replaced(study):
    assert study.best("kill") == 2
    assert (study.folder / "killed").exists()


def test_ctrl_c_ends_the_workers_and_the_same_command_goes_on(study):
    with study.start("gate") as command:
        wait_until((study.folder / "hanging").exists)
        workers = psutil.Process(command.pid).children(recursive=True)
        command.send_signal(signal.SIGINT)
        command.communicate(timeout=30)
    assert command.returncode == 128 + signal.SIGINT and workers
    wait_until(lambda: have_ended(workers))
    (study.folder / "open").touch()
    assert study.best("gate") == 2


def test_a_capacity_holds(study):
    assert study.best("slow", {"DISCO_CAPACITY__LICENCE": "1"}, resources={"licence": 1}) == 2
    assert max(accumulate(step for _, _, step in study.log())) == 1
