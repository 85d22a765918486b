"""What a backend with worker processes must do besides: outlive a worker, and keep to its quotas."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from tests.support.backend_contract import GATED, BackendContract
from tests.support.projects import write_project
from tests.support.services import wait_until

LICENSED = '''
import fcntl
import os
import time
from pathlib import Path

from disco_core import Node


def is_held(path):
    with open(path) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class Machine(Node):
    """Logs its start, and how many hold a licence with it. That is a lock, so it ends with its process."""

    def initialize(self, desk, hangs=False):
        began, desk = time.time(), Path(desk)
        with open(desk / f"{began}.{os.getpid()}.licence", "w") as licence:
            fcntl.flock(licence, fcntl.LOCK_EX)
            time.sleep(0.1)
            with open(desk / "log", "a") as log:
                print(began, sum(map(is_held, desk.glob("*.licence"))), os.getpid(), file=log)
            try:
                if hangs:
                    os.symlink(str(os.getpid()), desk / "victim")
                    time.sleep(300)
            except FileExistsError:
                pass

    def on_events(self, simproc, events):
        self.dlogger.tally("draw", self.stream("draws").random())
'''

# As GATED, but it says which process it is once there is a checkpoint.
NAMED = GATED.replace('".reached"', 'f".{os.getpid()}.pid"')
NAMED = NAMED.replace("sleep(0.02)", "sleep(0.5)")


def digests(results):
    assert results.status == "FINISHED", [each.error for each in results.replications]
    return [each.digest for each in results.replications]


def local_run(path):
    return run_experiment(path, home=path.parent / "local", backend="inline")


def licensed_project(folder, hangs=False, **experiment):
    params = {"desk": str(folder), "hangs": hangs}
    return write_project(folder, machines=1, nodes=LICENSED, params=params, **experiment)


def logged(folder):
    """The times of the starts, how many held a licence at each, and the processes."""
    rows = [tuple(map(float, line.split())) for line in (folder / "log").read_text().splitlines()]
    return zip(*sorted(rows), strict=True)


class WorkerContract(BackendContract):
    slots = 2
    """How many replications the backend can run at once."""

    @pytest.fixture
    def kill_worker(self):
        """Given a simulating process, kills what the backend calls its worker."""
        return lambda pid: os.kill(pid, signal.SIGKILL)

    @pytest.fixture
    def kill_a_machine(self, kill_worker):
        """Given a simulating process in each slot, kills all that runs one of them."""
        return lambda pids: kill_worker(pids[0])

    def test_a_capacity_and_a_rate_hold_through_a_killed_worker(
        self, backend, home, tmp_path, monkeypatch, kill_worker
    ):
        monkeypatch.setenv("DISCO_CAPACITY__LICENCE", str(2 * self.slots - 1))
        monkeypatch.setenv("DISCO_RATE__STARTS", "3/s")
        path = licensed_project(tmp_path, hangs=True, replications=7, resources={"licence": 2})
        with ThreadPoolExecutor(1) as threads:
            run = threads.submit(run_experiment, path, home=home, backend=backend, jobs=4)
            wait_until(lambda: (tmp_path / "victim").is_symlink() or run.done(), 200)
            kill_worker(int(os.readlink(tmp_path / "victim")))
            found = digests(run.result())
        starts, holders, _ = logged(tmp_path)
        assert len(starts) == 8
        assert max(holders) <= self.slots - 1
        assert min(late - early for early, late in zip(starts, starts[3:], strict=False)) >= 1
        monkeypatch.delenv("DISCO_RATE__STARTS")
        assert found == digests(local_run(licensed_project(tmp_path, replications=7)))

    def test_a_need_that_nothing_can_meet_is_refused(self, backend, home, tmp_path):
        path = write_project(tmp_path, resources={"dongle": 1})
        with pytest.raises(InputError, match=r"line\.yaml: .*needs dongle: 1.*DISCO_CAPACITY__DONGLE"):
            run_experiment(path, home=home, backend=backend)

    def test_on_demand_gives_each_replication_a_process_of_its_own(self, backend, home, tmp_path):
        warm = run_experiment(licensed_project(tmp_path), home=home, backend=backend, jobs=1)
        path = licensed_project(tmp_path, on_demand=True)
        assert digests(run_experiment(path, home=home, backend=backend, jobs=1)) == digests(warm)
        _, _, pids = logged(tmp_path)
        assert len(pids) == 4 and pids.count(pids[2]) == pids.count(pids[3]) == 1

    def test_a_lost_machines_replication_resumes_on_another(self, backend, home, tmp_path, kill_a_machine):
        gate = tmp_path / "gate"
        options = {"checkpoint_every": 20, "duration": 400, "params": {"gate": str(gate)}}
        path = write_project(tmp_path, machines=1, nodes=NAMED, replications=self.slots, **options)

        def pids():
            found = [int(file.suffixes[0][1:]) for file in tmp_path.glob("gate.*.pid")]
            saved = {file.parent for file in home.path.glob("*/checkpoints/*/*.json")}
            return len(found) == len(saved) == self.slots and found

        with ThreadPoolExecutor(1) as threads:
            run = threads.submit(run_experiment, path, home=home, backend=backend, jobs=self.slots)
            try:
                kill_a_machine(wait_until(pids, 200))
            finally:
                gate.touch()
            results = run.result()
        assert digests(results) == digests(local_run(path))
        assert max(each.resumed_from or 0 for each in results.replications) >= 20
