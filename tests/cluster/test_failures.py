"""Whatever befalls a cluster mid-run, `finish` finds the digest of a local run."""

import os
import re
import signal
from contextlib import contextmanager

import psutil
import pytest

from disco_core.errors import WorkerLost
from disco_core.study.home.status import ExperimentStatus as Status
from tests.support.cluster import Servers
from tests.support.processes import have_ended
from tests.support.services import wait_until
from tests.support.weather import SlowRun


@pytest.fixture(scope="module")
def shared_servers(zookeeper, tmp_path_factory):
    settings = {"ZOOKEEPER__SESSION_TIMEOUT_S": 4, "SERVER__SETTLE_S": 3}
    with Servers(zookeeper, tmp_path_factory.mktemp("servers"), **settings) as servers:
        yield servers


@pytest.fixture
def servers(shared_servers):
    """Two servers of two workers each; one that an earlier test ended is replaced."""
    for _ in range(2 - len(living(shared_servers))):
        shared_servers.start(2)
    shared_servers.await_idle(4)
    return shared_servers


def living(servers):
    return [process for process in servers.processes if process.poll() is None]


def worker_process(servers, run, partition):
    name = (
        servers.await_record(run.repid, lambda record: record.attempt).attempt.assignments[partition].worker
    )
    return psutil.Process(wait_until(lambda: servers.client.list_workers().get(name)).pid)


def leader(servers):
    return int(re.search(r"process (\d+)", wait_until(servers.client.get_active_orchestrator))[1])


@contextmanager
def frozen(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


@pytest.mark.parametrize("partition", [0, 3])
def test_a_killed_worker_is_replaced_and_the_run_resumes(servers, tmp_path, partition):
    with SlowRun(servers, tmp_path, workers=4) as run:
        worker_process(servers, run, partition).kill()
        run.await_resume()
        assert run.finish().resumed_from > 0
    assert "SIGKILL" in run.sink.text("worker_lost")


def test_a_killed_leader_is_succeeded_and_the_run_never_notices(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=4) as run:
        os.kill(killed := leader(servers), signal.SIGKILL)
        run.finish()
    assert leader(servers) != killed


def test_a_run_outlasts_a_restart_of_zookeeper(servers, zookeeper, tmp_path):
    with SlowRun(servers, tmp_path, workers=4) as run:
        zookeeper.kill()
        zookeeper.start()
        run.await_checkpoint()
        run.finish()


def test_a_server_and_a_leader_whose_sessions_expire_come_back(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=4) as run:
        deposed = psutil.Process(leader(servers))
        # The workers run on meanwhile, in an attempt that the cluster gives up.
        with frozen(deposed), frozen(worker_process(servers, run, 0).parent()):
            wait_until(lambda: "has left the cluster" in run.sink.text("worker_lost"))
        run.await_resume()
        run.finish()
    wait_until(lambda: f"(process {deposed.pid}) has lost its session" in servers.log.read_text())
    servers.await_idle(4)


def test_a_killed_server_takes_its_processes_along_and_the_run_resumes_on_those_that_remain(
    servers, tmp_path
):
    with SlowRun(servers, tmp_path, workers=4) as run:
        server = worker_process(servers, run, 0).parent()
        children = server.children()
        server.kill()
        wait_until(lambda: have_ended(children))
        run.await_resume()
        assert len(run.finish().timings) == 2
    assert "so this runs on 2" in run.sink.text("warning")


def test_sigterm_saves_a_checkpoint_from_which_the_other_server_goes_on(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=2, periodic=False) as run:
        pid = worker_process(servers, run, 0).ppid()
        [server] = [process for process in living(servers) if process.pid == pid]
        server.terminate()
        assert server.wait(60) == 0
        run.await_resume()
        assert [run.finish().resumed_from] == run.sink.epochs("checkpoint")


def test_a_model_that_keeps_killing_its_worker_fails_in_the_end(servers, tmp_path):
    with SlowRun(servers, tmp_path, workers=1) as run:
        run.sign("crash")
        with pytest.raises(WorkerLost, match=r"exited with status 3\. That makes 3 lost attempts"):
            run.future.result(120)


def test_a_worker_that_hangs_is_reported_and_replaced_on_a_cancel(servers, tmp_path, monkeypatch):
    monkeypatch.setattr("disco_core.cluster.backend.STALL_AFTER_S", 1.5)
    with SlowRun(servers, tmp_path, workers=1) as run:
        run.sign("hang")
        wait_until((tmp_path / "hung").exists)
        hung = worker_process(servers, run, 0)
        wait_until(lambda: 'node "m0", simproc "flow" is busy' in run.sink.text("stall"))
        servers.client.cancel(run.repid)
        servers.await_record(run.repid, lambda record: record.status == Status.CANCELED)
    assert hung.pid not in [worker.pid for worker in servers.await_idle(4)]
