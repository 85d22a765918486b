"""The Ray backend against a real Ray of two nodes that share no folder with the client."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from disco_core import simulate
from disco_core.backends.ray.joining import joined
from disco_core.errors import InputError
from disco_core.experiment.backend_names import open_backend
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.backend_contract import REPID, Sink
from tests.support.projects import write_project
from tests.support.ray_cluster import RayCluster
from tests.support.services import free_port, wait_until
from tests.support.worker_contract import NAMED, WorkerContract, digests, local_run

DISCO = [sys.executable, "-m", "disco_pipeline.cli"]


@pytest.fixture(scope="module")
def shared_cluster():
    with RayCluster() as cluster:
        cluster.add_node()
        with joined(cluster.address):
            yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """The second node, which has a solver, is replaced if an earlier test killed it."""
    if len(shared_cluster.nodes) < 2:
        shared_cluster.add_node(Solver=2)
    return shared_cluster


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


@pytest.fixture
def backend(cluster, home):
    with open_backend("ray", home) as backend:
        yield backend


def unix_sockets(process):
    try:
        return process.net_connections("unix")
    except psutil.NoSuchProcess:
        return []


def listening_on(processes):
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            found |= {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"}
    return {ip.removeprefix("::ffff:") for ip in found}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == "zombie"
    return True


@pytest.mark.filterwarnings("ignore:Every replication gave")
def test_resources_become_rays_and_too_many_are_refused(cluster, tmp_path):
    def where():
        return {"node": int(os.environ["DISCO_HOME"][-1]), "pid": os.getpid()}

    def run(solver, **options):
        needs = {"solver": solver, "memory": "10MB"}
        return simulate(where, backend="ray", home=tmp_path, resources=needs, replications=4, **options)

    with pytest.raises(InputError, match=r"Solver: 3.*no node of the cluster has that much.*Solver: 2"):
        run(3)
    first, second = (run(2, seed=seed).summary().set_index("metric")["mean"] for seed in (1, 2))
    assert first["node"] == 1
    assert first["pid"] == second["pid"]  # It stayed warm.


def test_the_nodes_listen_on_loopback_alone_and_run_no_dashboard(cluster):
    processes = [each for node in cluster.nodes for each in psutil.Process(node.process.pid).children(True)]
    assert {"127.0.0.1"} <= listening_on(processes) <= {"127.0.0.1", "::1"}
    started = psutil.Process(cluster.nodes[0].process.pid).children()
    assert not [each for each in started if "dashboard.py" in " ".join(each.cmdline()[:3])]


def test_inputs_are_sent_once_and_workers_need_no_folder_of_the_clients(tmp_path, home, backend):
    plan = prepare(load_experiment(write_project(tmp_path)), home).plan
    backend.run(REPID, plan.job("base", 0), Sink(), threading.Event())
    shutil.rmtree(tmp_path / "model")
    for inputs in ("scenarios", "partitionings"):
        home.blobs.delete_all(inputs)
    jobs = [plan.job("base", repno) for repno in range(1, 7)]
    with ThreadPoolExecutor(6) as threads:
        assert all(threads.map(lambda job: backend.run(REPID, job, Sink(), threading.Event()).events, jobs))


class TestTwoNodes(WorkerContract):
    @pytest.fixture
    def kill_worker(self):
        return lambda pid: psutil.Process(pid).parent().kill()

    @pytest.fixture
    def kill_a_machine(self, cluster):
        def kill(pids):
            processes = psutil.Process(cluster.nodes[1].process.pid).children(recursive=True)
            [victim] = [each for each in processes if each.pid in pids]
            cluster.kill(cluster.nodes.pop())
            wait_until(lambda: has_ended(victim))

        return kill


@pytest.mark.slow
class TestCommands:
    """Each starts a Ray, or joins one, in a process of its own."""

    @pytest.fixture
    def start(self, tmp_path):
        def start(*arguments, **variables):
            environment = os.environ | {"HOME": str(tmp_path), "DISCO_HOME": str(tmp_path / "home")}
            command = [*DISCO, *map(str, arguments), "--backend", "ray", "--json"]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            started.append(subprocess.Popen(command, env=environment | variables, text=True, **pipes))
            return started[-1]

        started = []
        yield start
        for process in started:
            process.kill()
            process.communicate()

    @pytest.fixture
    def gated(self, tmp_path):
        options = {"checkpoint_every": 20, "duration": 400, "params": {"gate": str(tmp_path / "gate")}}
        return write_project(tmp_path, machines=1, nodes=NAMED, replications=1, **options)

    def await_checkpoint(self, home, command):
        wait_until(lambda: any(home.path.glob("*/checkpoints/*/*.json")) or command.poll() is not None, 200)
        assert command.poll() is None, command.communicate()

    def finish(self, process, path):
        output, errors = process.communicate()
        assert process.returncode == 0, errors
        [replication] = json.loads(output)["replications"]
        assert replication["resumed_from"] >= 20
        assert [replication["digest"]] == digests(local_run(path))

    def test_its_own_ray_stays_on_loopback_ends_with_it_and_serves_dagster(self, start, gated, home):
        command = start("run", gated)
        self.await_checkpoint(home, command)
        processes = psutil.Process(command.pid).children(recursive=True)
        assert (
            {"127.0.0.1"} <= listening_on([psutil.Process(command.pid), *processes]) <= {"127.0.0.1", "::1"}
        )
        listening = [each.laddr for process in processes for each in unix_sockets(process)]
        folders = {Path(*Path(path).parts[:3]) for path in listening if "/disco-ray-" in path}
        assert [stat.S_IMODE(folder.stat().st_mode) for folder in folders] == [0o700]
        command.terminate()
        assert "Stopped." in command.communicate()[1]
        assert command.returncode == 128 + signal.SIGTERM
        wait_until(lambda: all(map(has_ended, processes)))
        gated.with_name("gate").touch()
        self.finish(start("materialize", gated), gated)

    def test_a_killed_client_leaves_nothing_running_and_the_next_resumes(self, start, gated, home, cluster):
        command = start("run", gated, DISCO_RAY__ADDRESS=cluster.address)
        self.await_checkpoint(home, command)
        worker = psutil.Process(
            int(wait_until(lambda: next(gated.parent.glob("*.pid"), None)).suffixes[0][1:])
        )
        command.kill()
        wait_until(lambda: has_ended(worker))
        gated.with_name("gate").touch()
        self.finish(start("run", gated, DISCO_RAY__ADDRESS=cluster.address), gated)

    def test_a_dead_head_ends_the_run_with_one_message(self, start, gated, home):
        with RayCluster() as doomed:
            head = doomed.add_node()
            command = start("run", gated, DISCO_RAY__ADDRESS=doomed.address)
            self.await_checkpoint(home, command)
            doomed.kill(head)
            _, errors = command.communicate()
        assert (command.returncode, errors.count("Lost the connection to Ray")) == (2, 1), errors

    def test_an_unreachable_ray_is_named(self, start, gated):
        command = start("run", gated, DISCO_RAY__ADDRESS=(address := f"127.0.0.1:{free_port()}"))
        assert f"Cannot use Ray at {address}" in command.communicate()[1]
        assert command.returncode == 2

    def test_a_search_finds_the_best(self, start, tmp_path, cluster):
        (tmp_path / "stock.py").write_text(
            'def day(rng, level=0):\n    return {"cost": abs(level - 7) + rng.random()}\n'
        )
        goal = "optimize: {minimize: cost, vary: {level: {min: 0, max: 9}}, budget: 100}"
        (path := tmp_path / "stock.yaml").write_text(f"model: stock.py:day\n{goal}\n")
        output, errors = start("optimize", path, DISCO_RAY__ADDRESS=cluster.address).communicate()
        assert json.loads(output or "{}").get("best") == {"level": 7}, errors
