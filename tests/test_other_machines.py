"""What macOS, Windows and Linux on Arm do otherwise, brought about here."""

import errno
import json
import os
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy.sparse import csr_array, diags_array, kronsum

from disco_core.errors import InputError, ModelError, WorkerLost
from disco_core.experiment import run_experiment
from disco_core.model.loading import locate_model
from disco_core.replication.transport import ipc
from disco_core.scenario.partition.bisection import bisect
from tests.support.projects import NODES, write_project
from tests.support.services import ROOT, wait_until
from tests.support.worker_contract import digests, local_run

AS_A_MAC = {"PYTHONPATH": str(ROOT / "tests" / "support" / "mac")}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="imitates a Mac by means of Linux")

# Each job is large enough to go by shared memory, whose descriptor then travels too.
BULKY = NODES.replace("self.free_at, born)", "self.free_at, bytes(70_000 * (self.epoch > 9)))")


def run_on_a_mac(path, *flags):
    command = [sys.executable, "-m", "disco_pipeline.cli", "run", path, "--json", *flags]
    done = subprocess.run(command, cwd=path.parent, env=os.environ | AS_A_MAC, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [each["digest"] for each in json.loads(done.stdout)["replications"]]


@on_linux
def test_links_survive_a_macs_sockets(tmp_path):
    path = write_project(tmp_path, nodes=BULKY, workers=3, duration=20, retries=0)
    assert run_on_a_mac(path, "--jobs", "1") == digests(local_run(path))


@on_linux
def test_more_replications_than_a_macs_open_files_can_be_under_way(tmp_path):
    path = write_project(tmp_path, machines=1, duration=1, replications=300)
    nodes = tmp_path / "model" / "nodes.py"
    meeting = (
        "import threading\nMEETING = threading.Barrier(300)\nMachine.finalize = lambda _: MEETING.wait(120)"
    )
    nodes.write_text(f"{NODES}\n{meeting}\n")
    assert len(run_on_a_mac(path, "--backend", "thread", "--jobs", "300")) == 300


def test_an_error_that_is_neither_a_full_buffer_nor_a_dead_peer_drops_nothing_in_silence():
    class Faulty(socket.socket):
        def send(self, data):
            raise OSError(errno.EIO, "Input/output error")

    one, other = socket.socketpair()
    with other, Faulty(fileno=one.detach()) as faulty, pytest.raises(WorkerLost, match="Input/output"):
        ipc.IPCTransport({1: faulty}).send(1, b"batch")


@on_linux
def test_a_worker_that_hangs_in_compiled_code_ends_with_its_owner_where_sigio_is_ignored():
    script = (
        "import ctypes, sys; from disco_core.replication.pool.children import adopt\n"
        "sys.platform = 'darwin'\n"
        "pipe = adopt(*map(int, sys.argv[1:])); print(flush=True)\n"
        "ctypes.PyDLL(None).sleep(300)"
    )
    (lifeline, held), (ours, theirs) = os.pipe(), socket.socketpair()
    passed = theirs.fileno(), lifeline
    command = [sys.executable, "-c", script, *map(str, passed)]
    with (
        ours,
        theirs,
        subprocess.Popen(
            command, env=os.environ | AS_A_MAC, pass_fds=passed, stdout=subprocess.PIPE
        ) as child,
    ):
        try:
            child.stdout.readline()
            wait_until(lambda: psutil.Process(child.pid).status() == "sleeping")
            os.close(held)
            assert child.wait(60) > 1
        finally:
            child.kill()
            os.close(lifeline)


def test_experiments_whose_names_a_disk_cannot_tell_apart_do_not_share_a_folder(tmp_path):
    run_experiment(write_project(tmp_path, "line"), home=tmp_path / "home", backend="inline")
    if not (twin := tmp_path / "home" / "experiments" / "Line").exists():
        twin.symlink_to("line")
    with pytest.raises(InputError, match='"Line" from "line"'):
        run_experiment(write_project(tmp_path, "Line"), home=tmp_path / "home", backend="inline")


def test_tables_whose_names_a_disk_cannot_tell_apart_are_not_mixed(tmp_path):
    nodes = NODES.replace('count("jobs")', 'record("Visits", other=1)')
    results = tmp_path / "home" / "experiments" / "line" / "results"
    (results / "visits").mkdir(parents=True)
    if not (results / "Visits").exists():
        (results / "Visits").symlink_to("visits")
    path = write_project(tmp_path, nodes=nodes, duration=5, params={"record": True})
    with pytest.raises(ModelError, match='"Visits" and "visits"'):
        run_experiment(path, home=tmp_path / "home", backend="inline")


@pytest.mark.parametrize("code", ["import disco_core", "exec(open('setup.py').read())"])
def test_windows_is_told_at_once_to_use_wsl(code):
    command = [sys.executable, "-c", f"import os, pathlib, shutil, sys; sys.platform = 'win32'; {code}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode and "wsl --install" in done.stderr


def test_without_pymetis_a_run_says_what_that_costs_and_gives_the_same_digests(tmp_path, monkeypatch):
    expected = digests(local_run(write_project(tmp_path)))
    monkeypatch.setitem(sys.modules, "pymetis", None)
    results = run_experiment(write_project(tmp_path, workers=3), home=tmp_path / "home", backend="inline")
    assert digests(results) == expected
    assert [warning for warning in results.plan.warnings if "pymetis" in warning]


def test_without_pymetis_a_grid_is_halved_across_at_most_its_diagonal(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    path = diags_array([np.ones(19), np.ones(19)], offsets=[-1, 1])
    order = np.random.default_rng(0).permutation(400)
    links = csr_array(kronsum(path, path))[order][:, order]
    side = bisect(links, np.ones(400) / 400, 0.5)
    assert side.sum() == 200
    assert links[side == 0][:, side == 1].sum() <= 2 * 20


def test_a_ready_made_model_goes_by_its_name_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match='Did you mean "queueing"'):
        locate_model("queuing")
    assert locate_model("queueing") == (ROOT.resolve() / "models" / "queueing" / "model.yml", "queueing")
