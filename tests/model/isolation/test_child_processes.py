"""A model's own processes work as in a plain call, and end with their worker."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.packages import run_script
from tests.support.processes import have_ended
from tests.support.services import wait_until

POOLS = """
import json, multiprocessing, os, signal, sys
import numpy as np

def square(x): return x * x
def draw(_): return np.random.default_rng().random()

def model():
    found = {}
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            found[method] = sum(pool.map(square, range(4)))
    draws = set()
    for _ in range(2):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            draws.add(pool.apply(draw, [0]))
    pid = os.fork()
    if not pid:
        sys.exit(7)
    return found | {"draws": len(draws), "status": os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])}

if __name__ == "__main__":
    from disco_core import simulate
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A pool needs it, whatever the caller does with it.
    runs = [simulate(each, replications=2) for each in (model, "script.py:model")]
    print(json.dumps([run.replications[1].metrics for run in runs]))
"""


def test_pools_and_forks_work_as_in_a_plain_call(tmp_path):
    assert run_script(tmp_path, POOLS) == [{"fork": 14, "spawn": 14, "draws": 2, "status": 7}] * 2


def started(folder):
    wait_until(lambda: (folder / "pid").exists() and (folder / "pid").read_text())
    return psutil.Process(int((folder / "pid").read_text()))


@pytest.mark.parametrize("apart", [False, True])
def test_a_program_ends_with_its_replication_and_with_its_time_limit(simulate, tmp_path, apart):
    def model(waits):
        solver = subprocess.Popen(["sleep", "200"], start_new_session=apart)
        (tmp_path / "pid").write_text(str(solver.pid))
        return {"x": solver.wait() if waits else 0}

    for waits in (False, True):
        results = simulate(model, params={"waits": waits}, replications=1, time_limit="3s")
        assert results.replications[0].failure == ("time_limit" if waits else None)
        pid = int((tmp_path / "pid").read_text())
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_dead_worker_is_noticed_though_its_child_holds_the_pipe(simulate):
    def model():
        if not os.fork():
            signal.pause()
        os.kill(os.getpid(), signal.SIGKILL)

    [replication] = simulate(model, replications=1, retries=0, time_limit="60s").replications
    assert replication.failure == "worker_lost" and "SIGKILL" in replication.error


@pytest.mark.parametrize("apart", [False, True])
def test_a_program_ends_when_the_command_is_killed(tmp_path, apart):
    source = (
        f"import subprocess\ndef f():\n p = subprocess.Popen(['sleep', '200'], start_new_session={apart})\n"
    )
    (tmp_path / "m.py").write_text(source + " print(p.pid, file=open('pid', 'w'), flush=True)\n p.wait()")
    (tmp_path / "e.yaml").write_text("model: m.py:f")
    with subprocess.Popen(
        [sys.executable, "-m", "disco_pipeline.cli", "run", "e.yaml"], cwd=tmp_path
    ) as command:
        solver = started(tmp_path)
        command.kill()
    wait_until(lambda: have_ended([solver]))


TASKS = """
import concurrent.futures, json, multiprocessing, random, joblib
import numpy as np

def draw(_):
    return random.random() + np.random.default_rng().random()

def model():
    tasks = (joblib.delayed(lambda: draw(0) + np.random.rand())() for _ in range(3))
    found = joblib.Parallel(2)(tasks)
    fork = multiprocessing.get_context("fork")
    with fork.Pool(2) as pool:
        found += [*pool.map(draw, range(3), 1), pool.apply(draw, [0])]
    with concurrent.futures.ProcessPoolExecutor(2, fork) as pool:
        found += pool.map(draw, range(3))
    return {str(at): value for at, value in enumerate(found)}

if __name__ == "__main__":
    from disco_core import simulate
    runs = [simulate(model, replications=2, backend="inline", force=True) for _ in range(2)]
    print(json.dumps([[x for each in run.replications for x in each.metrics.values()] for run in runs]))
"""


def test_each_task_in_another_process_has_numbers_of_its_own_that_follow_from_the_seed(tmp_path):
    first, second = run_script(tmp_path, TASKS)
    assert first == second and len(set(first)) == 20
