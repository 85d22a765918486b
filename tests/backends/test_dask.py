"""The Dask backend against a real scheduler, and worker processes that share no folder with the client."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client

from disco_core import simulate
from disco_core.backends.dask import DaskBackend
from disco_core.backends.local import ThreadBackend
from disco_core.errors import InputError, Stopped
from disco_core.experiment import run_experiment
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.listener import Listener
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.backend_contract import GATED, REPID, BackendContract, Sink
from tests.support.projects import write_project
from tests.support.servers import DaskCluster
from tests.support.services import free_port, wait_until
from tests.support.worker_contract import WorkerContract, digests, local_run

# As GATED, but it records rows, and says which process it is and what started that.
TELLING = GATED.replace(
    "        self.wakeup(",
    '        self.dlogger.record("steps", at=self.epoch)\n'
    "        if self.epoch == 25:\n"
    '            Path(f"{self.gate}.{os.getpid()}.{os.getppid()}.pids").touch()\n'
    "        self.wakeup(",
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3_environment):
    with DaskCluster(tmp_path_factory.mktemp("dask"), s3_environment) as cluster:
        cluster.start(workers=2)
        yield cluster


@pytest.fixture(scope="module")
def client(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


@pytest.fixture
def backend(client, home):
    with DaskBackend(home, client) as backend:
        yield backend


def pids(folder):
    """The simulating process and its Dask worker."""
    return map(int, wait_until(lambda: next(folder.glob("*.pids"), None)).name.split(".")[1:3])


class TestWithoutASharedStore(WorkerContract):
    @pytest.fixture
    def kill_worker(self, cluster):
        def kill(pid):
            psutil.Process(pid).parent().kill()
            cluster.add_worker()

        return kill


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Every replication gave")
def test_resources_become_dasks(tmp_path, home):
    def where():
        return {"worker": int(os.environ["DISCO_HOME"][-1])}

    with DaskCluster(tmp_path) as cluster:
        cluster.start(workers=1)
        cluster.add_worker("--resources", "GPU=1 MEMORY=9e9")
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(2)
            options = {"backend": client, "home": home, "replications": 6}
            with pytest.raises(InputError, match="no node of the cluster has that much"):
                simulate(where, resources={"gpus": 2}, **options)
            results = simulate(where, resources={"gpus": 1, "memory": "8GB"}, **options)
    assert list(results.summary()["mean"]) == [1]


class TestWithS3(BackendContract):
    # Hundreds of requests to moto, about a rule that is the coordinator's.
    @pytest.mark.slow
    def test_experiment_stops_at_the_same_count_with_the_same_summary(self, backend, home, tmp_path):
        super().test_experiment_stops_at_the_same_count_with_the_same_summary(backend, home, tmp_path)

    @pytest.fixture
    def home(self, tmp_path, s3_url, monkeypatch):
        monkeypatch.setenv("DISCO_STORAGE__URL", s3_url)
        return Home(tmp_path / "home")


def test_without_a_scheduler_it_starts_a_cluster_on_loopback_and_leaves_nothing(tmp_path, home, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def sockets():
        return {each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"}

    class Watch(Listener):
        def committed(self, replication):
            opened.update(sockets() - before)

    path, before, opened = write_project(tmp_path, workers=2), sockets(), set()
    children = psutil.Process().children()
    assert digests(run_experiment(path, home=home, backend="dask", listener=Watch())) == digests(
        local_run(path)
    )
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert psutil.Process().children() == children


def test_quick_replications_share_tasks_and_inputs_are_sent_once(
    tmp_path, home, cluster, client, monkeypatch
):
    def computed(dask_scheduler):
        keys = {key for key, _, finish, *_ in dask_scheduler.transition_log if finish == "processing"}
        dask_scheduler.transition_log.clear()
        return [key.split("-")[1] for key in keys]

    monkeypatch.setenv("DISCO_DASK__SCHEDULER", cluster.address)
    path = write_project(tmp_path, replications=200, duration=5)
    client.run_on_scheduler(computed)
    assert digests(run_experiment(path, home=home, backend="dask")) == digests(local_run(path))
    kinds = client.run_on_scheduler(computed)
    assert kinds.count("input") == 3  # The model, the scenario and the partitioning.
    assert 0 < kinds.count("replications") < 150


def test_workers_need_neither_the_models_folder_nor_the_clients_home(tmp_path, home, backend):
    plan = prepare(load_experiment(write_project(tmp_path)), home).plan
    backend.run(REPID, plan.job("base", 0), Sink(), threading.Event())
    shutil.rmtree(tmp_path / "model")
    for inputs in ("scenarios", "partitionings"):
        home.blobs.delete_all(inputs)
    jobs = [plan.job("base", repno) for repno in range(1, 7)]
    with ThreadPoolExecutor(6) as threads:
        assert all(threads.map(lambda job: backend.run(REPID, job, Sink(), threading.Event()).events, jobs))


def test_killed_workers_replication_resumes_elsewhere_with_its_rows(tmp_path, home, backend, cluster):
    gate = tmp_path / "gate"
    path = write_project(
        tmp_path, nodes=TELLING, replications=1, checkpoint_every=20, duration=600, params={"gate": str(gate)}
    )
    notices, orphans = [], []

    class Killer(Listener):
        def notice(self, repid, notice):
            notices.append(notice.kind)
            if notices == ["checkpoint"]:
                process, worker = pids(tmp_path)
                orphans.append(psutil.Process(process))
                next(each for each in cluster.workers if each.pid == worker).kill()
                cluster.add_worker()
            elif notice.kind == "resume":
                gate.touch()

    results = run_experiment(path, home=home, backend=backend, listener=Killer())
    expected = local_run(path)
    assert digests(results) == digests(expected)
    assert results.table("steps").equals(expected.table("steps"))
    assert "retry" in notices and results.replications[0].resumed_from >= 20
    assert home.blobs.list("checkpoints") == []
    wait_until(lambda: not orphans[0].is_running() or orphans[0].status() == "zombie")


def test_replication_stops_when_its_client_goes_away(tmp_path, home, cluster, client):
    path = write_project(tmp_path, nodes=TELLING, duration=1e6, params={"gate": str(tmp_path / "gate")})
    job = prepare(load_experiment(path), home).plan.job("base", 0)
    leaving = Client(cluster.address, set_as_default=False)
    with DaskBackend(home, leaving) as backend, ThreadPoolExecutor(1) as threads:
        attempt = threads.submit(backend.run, REPID, job, Sink(), threading.Event())
        pids(tmp_path)
        leaving.close()
        with pytest.raises(InputError, match="Lost the connection"):
            attempt.result()

    def is_idle(dask_worker):
        return not dask_worker.active_threads

    wait_until(lambda: all(client.run(is_idle).values()))


def test_workers_that_lack_disco_are_named_and_serve_once_it_is_installed(tmp_path, home, monkeypatch):
    path, shadow = write_project(tmp_path, replications=1), tmp_path / "shadow"
    shadow.mkdir()
    (shadow / "disco_core.py").write_text("raise ImportError('no disco here')")
    with DaskCluster(tmp_path, {"PYTHONPATH": str(shadow)}) as bare:
        bare.start(workers=1)
        with Client(bare.address, set_as_default=False) as client:
            client.wait_for_workers(1)
        monkeypatch.setenv("DISCO_DASK__SCHEDULER", bare.address)
        with pytest.raises(InputError, match="lack a module"):
            run_experiment(path, home=home, backend="dask")
        (shadow / "disco_core.py").unlink()
        assert digests(run_experiment(path, home=home, backend="dask")) == digests(local_run(path))


def test_dead_scheduler_ends_the_run_with_one_message_and_the_next_run_resumes(
    tmp_path, home, client, monkeypatch
):
    gate, notices = tmp_path / "gate", []
    path = write_project(
        tmp_path, nodes=GATED, replications=1, checkpoint_every=20, duration=600, params={"gate": str(gate)}
    )

    class Killer(Listener):
        def notice(self, repid, notice):
            notices.append(notice.kind)
            monkeypatch.setattr("disco_core.backends.dask._CONNECT_S", 0.2)
            doomed.scheduler.kill()

    with DaskCluster(tmp_path) as doomed:
        doomed.start(workers=1)
        monkeypatch.setenv("DISCO_DASK__SCHEDULER", doomed.address)
        with pytest.raises(InputError, match=f"Lost the connection .* at {doomed.address}.* to resume"):
            run_experiment(path, home=home, backend="dask", listener=Killer())
    assert set(notices) == {"checkpoint"}
    gate.touch()
    results = run_experiment(path, home=home, backend=client)
    assert results.replications[0].resumed_from >= 20
    assert digests(results) == digests(local_run(path))


def test_clients_memory_limit_holds_on_the_workers(tmp_path, home, backend, monkeypatch):
    monkeypatch.setenv("DISCO_WORKER__MEMORY_LIMIT", "20MB")
    nodes = GATED + "\n# A model for which no process is warm.\n"
    path = write_project(tmp_path, nodes=nodes, replications=1, params={"gate": os.devnull})
    [replication] = run_experiment(path, home=home, backend=backend).replications
    assert "over the memory limit of 20 MB" in replication.error


def test_unreachable_scheduler_is_named(home, monkeypatch):
    monkeypatch.setenv("DISCO_DASK__SCHEDULER", address := f"tcp://127.0.0.1:{free_port()}")
    monkeypatch.setattr("disco_core.backends.dask._CONNECT_S", 0.2)
    with open_backend("dask", home) as backend, pytest.raises(InputError, match=f"scheduler at {address}"):
        backend.default_jobs(1)


def test_time_limit_does_not_count_the_wait_in_a_backends_queue(tmp_path, home):
    class Crowded(ThreadBackend):
        queues = True

        def run(self, repid, job, sink, stop):
            if stop.wait(1.5):
                raise Stopped
            return super().run(repid, job, Sink(), stop)

    path = write_project(tmp_path, replications=1, time_limit="1s", duration=5)
    assert run_experiment(path, home=home, backend=Crowded(home)).status == "FINISHED"
