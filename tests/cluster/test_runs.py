"""Two servers of two workers each, with a token, mutual TLS and a password for ZooKeeper."""

import json
import random
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from msgspec.structs import replace

from disco_core.cluster.backend import ClusterBackend
from disco_core.cluster.membership import QUEUE
from disco_core.cluster.metastore import Create
from disco_core.cluster.record import Submission
from disco_core.cluster.settings import GrpcSettings
from disco_core.errors import InputError, Stopped
from disco_core.experiment import run_experiment
from disco_core.replication.job import Stores
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.store import ResultStore
from disco_core.replication.transport.grpc_security import Credentials
from disco_core.replication.transport.grpc_streams import BATCHES_METHOD
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus as Status
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.backend_contract import BackendContract
from tests.support.bundles import push, require_wheel
from tests.support.cases import Sink, job_for, model_named, place, topology_of
from tests.support.chains import MODEL
from tests.support.cluster import Servers
from tests.support.network import write_certificates
from tests.support.projects import NODES, write_project
from tests.support.services import shared, wait_until
from tests.support.weather import SlowRun
from tests.support.worker_contract import WorkerContract

TOKEN, PASSWORD = "open-sesame", "hunter2"


@pytest.fixture(scope="module")
def servers(zookeeper, tmp_path_factory):
    folder = tmp_path_factory.mktemp("servers")
    tls = dict(
        zip(("GRPC__TLS_CA", "GRPC__TLS_CERT", "GRPC__TLS_KEY"), write_certificates(folder), strict=True)
    )
    secrets = {"GRPC__TOKEN": TOKEN, "ZOOKEEPER__AUTH": f"disco:{PASSWORD}"}
    with Servers(zookeeper, folder, SERVER__SETTLE_S=1, **secrets, **tls) as servers:
        servers.start(2)
        servers.start(2)
        servers.await_idle(4)
        yield servers
        assert TOKEN not in servers.log.read_text() and PASSWORD not in servers.log.read_text()


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


@pytest.fixture
def backend(servers, home):
    with servers.backend(home) as backend:
        yield backend


def line_job(folder, home, **experiment):
    return prepare(load_experiment(write_project(folder, **experiment)), home).plan.job("base", 0)


class TestContract(BackendContract):
    pass


@pytest.mark.slow
class TestWorkers(WorkerContract):
    slots = 3


def test_servers_install_a_bundles_requirements_and_keep_them_from_other_models(
    servers, backend, home, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    nodes = NODES.replace("import time", "import time\nfrom importlib.util import find_spec").replace(
        'count("jobs")', 'tally("rate", __import__("tinyrate").RATE if find_spec("tinyrate") else -1)'
    )

    def rate(version):
        write_project(folder := tmp_path / f"v{version}", nodes=nodes)
        if version:
            require_wheel(folder / "model", version)
        digest = push(capsys, folder / "model", "--home", home.path)
        job = line_job(folder, home, nodes=nodes, model=digest, workers=3)
        metrics = backend.run("line.base.0000", job, Sink(), threading.Event()).metrics
        return metrics["rate"].value

    assert [rate("2.0"), rate(None)] == [2, -1]
    servers.await_idle(4)


@pytest.mark.parametrize(
    "number", [n if n % 6 == 0 else pytest.param(n, marks=pytest.mark.slow) for n in range(60)]
)
def test_handler_traces_give_the_local_digest_across_two_servers(number, servers, home, tmp_path):
    trace = json.loads(shared(f"traces/{number:02}.json").read_text())
    topology = topology_of(trace["calls"], trace["simprocs"], trace["links"])

    def job_on(store, workers):
        partitioning = place(topology, workers, random.Random(number))
        return job_for(
            store, model_named("replay"), partitioning, {"calls": trace["calls"]}, trace["duration"]
        )

    job, repid = job_on(home.blobs, 4), f"trace.base.{number}"
    servers.client.store.submit([Submission.of(repid, job, home.blobs.url, {})])
    assert servers.await_record(repid, lambda record: not record.live).failure is None
    elsewhere = Home(tmp_path / "local")
    local = run_in_process(
        job_on(elsewhere.blobs, 1), Resources(Stores(elsewhere.blobs.url)), Sink(), threading.Event()
    )
    assert ResultStore(home.blobs).committed(job).digest == local.digest


def test_a_willems_chain_gives_the_local_digest_over_ipc_and_grpc(servers, tmp_path):
    experiment = {
        "model": str(MODEL),
        "scenario": str(shared("willems/12.csv")),
        "duration": 120,
        "replications": 1,
    }
    (path := tmp_path / "chain.yaml").write_text(json.dumps(experiment))
    local = run_experiment(path, home=tmp_path / "local", backend="inline").replications[0]
    run = servers.disco(
        "run", path, "--backend", "cluster", "--workers", 4, "--home", tmp_path / "home", "--json"
    )
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["replications"][0]["digest"] == local.digest
    assert {worker.acknowledged.repid for worker in servers.await_idle(4)} == {"chain.base.0000"}


def test_two_bundles_of_one_model_run_on_the_same_workers_without_their_folder(
    home, backend, tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for nodes in (NODES, NODES.replace("service_mean=0.5", "service_mean=0.7"), NODES):
        path = write_project(tmp_path, nodes=nodes, replications=1)
        [local] = run_experiment(path, home=tmp_path / "local", backend="inline").replications
        bundle = push(capsys, tmp_path / "model", "--home", home.path)
        path = write_project(tmp_path, model=bundle, replications=1, workers=4)
        shutil.rmtree(tmp_path / "model")
        [remote] = run_experiment(path, home=home, backend=backend, force=True).replications
        assert (remote.error, remote.digest) == (None, local.digest)


def test_200_replications_from_two_clients_at_once_each_commit_once(servers, home, tmp_path):
    counted = f"""
    def finalize(self):
        if self.is_first:
            with open({str(tmp_path / "finalized")!r}, "a") as file:
                file.write(f"{{self.stream('mark').random()}}\\n")
"""
    job = line_job(tmp_path, home, nodes=NODES + counted, duration=10)
    jobs = {f"many.base.{repno:04}": replace(job, repno=repno) for repno in range(200)}
    together = threading.Barrier(2)

    def submit(order):
        with servers.connect() as client:
            together.wait()
            client.store.submit([Submission.of(repid, jobs[repid], home.blobs.url, {}) for repid in order])

    with ThreadPoolExecutor() as threads:
        list(threads.map(submit, [list(jobs), list(reversed(jobs))]))
    for repid in jobs:
        assert servers.await_record(repid, lambda record: not record.live).status == Status.FINISHED
    assert len({ResultStore(home.blobs).committed(job).digest for job in jobs.values()}) == 200
    assert list(Counter((tmp_path / "finalized").read_text().split()).values()) == [1] * 200
    assert servers.client.metastore.list_members(QUEUE) == []


def test_strangers_and_malformed_batches_are_refused_and_the_run_goes_on(servers, tmp_path):
    right = GrpcSettings(
        **{k[6:].lower(): v for k, v in servers.settings.items() if "GRPC" in k}
    ).credentials()
    _, certificate, key = write_certificates(tmp_path / "theirs")
    theirs = GrpcSettings(
        tls_ca=servers.settings["GRPC__TLS_CA"], tls_cert=certificate, tls_key=key
    ).credentials()
    with SlowRun(servers, tmp_path, workers=4) as run:
        attempt = servers.client.store.load(run.repid).attempt
        for credentials, attempt_id, code in [
            (Credentials("wrong", right.tls), attempt.id, grpc.StatusCode.UNAUTHENTICATED),
            (Credentials(TOKEN, theirs.tls), attempt.id, grpc.StatusCode.UNAVAILABLE),
            (right, "an older attempt", grpc.StatusCode.FAILED_PRECONDITION),
            (right, attempt.id, grpc.StatusCode.INVALID_ARGUMENT),
        ]:
            header = [*credentials.metadata(), ("attempt", attempt_id), ("sender", "3"), ("receiver", "0")]
            with (
                credentials.dial(attempt.assignments[0].address) as channel,
                pytest.raises(grpc.RpcError) as error,
            ):
                list(channel.stream_stream(BATCHES_METHOD)(iter([b"no frame"]), metadata=header))
            assert error.value.code() == code
        assert run.finish().resumed_from is None


def test_a_cut_connection_is_mended_within_the_attempt(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=4) as run:
        run.sign("cut")
        assert int(wait_until(lambda: (tmp_path / "cuts").exists() and (tmp_path / "cuts").read_text())) >= 4
        run.await_checkpoint()
        assert run.finish().resumed_from is None


def test_the_commands_show_pause_and_resume_a_run(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=4, periodic=False) as run:
        workers = servers.disco("cluster", "workers").stdout
        assert workers.count("at epoch") == workers.count(run.repid) == 4
        assert servers.disco("cluster", "pause", run.name).stdout == "Paused 1 replication.\n"
        servers.await_idle(4)
        wait_until(lambda: "is paused" in run.sink.text("warning"))
        assert f"{run.repid}  PAUSED" in servers.disco("cluster", "list", run.name).stdout
        [paused_at] = run.sink.epochs("checkpoint")
        assert servers.client.resume(run.repid) == 1
        assert run.finish().resumed_from == paused_at > 0


def test_cancel_ends_running_and_queued_work(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=4) as run:
        queued = replace(run.job, repno=1)
        servers.client.store.submit([Submission.of(f"{run.name}.base.0001", queued, run.home.blobs.url, {})])
        with pytest.raises(InputError, match="with other inputs"):
            servers.client.store.submit([Submission.of(run.repid, queued, run.home.blobs.url, {})])
        assert servers.client.cancel(run.name) == 2
        with pytest.raises(Stopped):
            run.future.result(120)
    assert [r.status for r in servers.client.list_replications(run.name).values()] == [Status.CANCELED] * 2
    assert {worker.acknowledged.repid for worker in servers.await_idle(4)} == {run.repid}
    assert servers.client.forget(run.name) == 2
    assert run.name not in servers.client.list_experiments()


def test_submitted_work_runs_with_no_client_and_is_collected_later(servers, tmp_path):
    path = write_project(tmp_path, "detached", workers=2, params={"fail_at": float("inf")})
    assert servers.disco("cluster", "submit", path, "--home", tmp_path / "home").stdout.startswith(
        "Queued 2 "
    )
    for repid in servers.client.list_replications("detached"):
        servers.await_record(repid, lambda record: record.status == Status.FINISHED)
    results = run_experiment(path, home=tmp_path / "home", backend="inline")
    assert [replication.cached for replication in results.replications] == [True, True]
    assert servers.client.submit(path, home=tmp_path / "home", replications=3) == 1


def test_what_can_never_run_is_refused_and_does_not_block_the_queue(servers, home, tmp_path, monkeypatch):
    monkeypatch.setenv("DISCO_SERVER__SETTLE_S", "0")
    backend = ClusterBackend(home, servers.client)
    job = line_job(tmp_path, home, machines=5, workers=5)
    with pytest.raises(InputError, match="needs 5 of the cluster's workers at once, and it has 4"):
        backend.run("large.base.0000", job, Sink(), threading.Event())
    servers.client.metastore.commit(Create(f"{QUEUE}/1-", {"not": "a repid"}, sequence=True))
    servers.client.store.submit([Submission.of("large.base.0000", job, home.blobs.url, {})])
    assert backend.run("small.base.0000", line_job(tmp_path, home), Sink(), threading.Event()).events > 0
    assert "needs 5 workers" in servers.client.store.load("large.base.0000").failure.message


def test_a_store_that_the_servers_cannot_see_is_explained(servers, home, tmp_path):
    job = line_job(tmp_path, home)
    for repid, blobs in {"blind.base.0": str(tmp_path / "elsewhere"), "blind.base.1": None}.items():
        servers.client.store.submit([Submission.of(repid, job, blobs, {})])
        assert (
            "DISCO_STORAGE__URL" in servers.await_record(repid, lambda record: record.failure).failure.message
        )


def test_a_store_whose_url_holds_a_password_is_not_named_in_zookeeper(servers, tmp_path, monkeypatch):
    monkeypatch.setenv("DISCO_STORAGE__URL", f"memory://key:{PASSWORD}@store")
    home = Home(tmp_path / "home")
    with servers.backend(home) as backend, pytest.raises(InputError, match="its own DISCO_STORAGE__URL"):
        backend.run("secret.base.0000", line_job(tmp_path, home), Sink(), threading.Event())
    assert PASSWORD not in repr(servers.client.store.load("secret.base.0000"))


@pytest.mark.slow
def test_dagster_logs_the_checkpoints_of_a_run_on_the_cluster_and_no_secret(servers, tmp_path):
    path = write_project(tmp_path, "logged", workers=4, replications=1, checkpoint_every=25)
    run = servers.disco("materialize", path, "--backend", "cluster", "--home", tmp_path / "home", "--json")
    assert run.returncode == 0, run.stderr
    local = run_experiment(path, home=tmp_path / "local", backend="inline").replications[0]
    assert json.loads(run.stdout)["replications"][0]["digest"] == local.digest
    stored = b"".join(file.read_bytes() for file in (tmp_path / "home").rglob("*") if file.is_file())
    assert b"checkpoint at epoch 25" in stored
    assert TOKEN.encode() not in stored and PASSWORD.encode() not in stored
