"""A cluster on hosts of its own, whose network fails. `finish` finds the digest of a local run."""

import shutil
import time
from contextlib import contextmanager

import pytest

from disco_core.experiment import run_experiment
from disco_core.study.home.home import Home
from tests.support.cluster import Servers
from tests.support.namespaces import Network
from tests.support.projects import write_project
from tests.support.services import require, wait_until
from tests.support.weather import SlowRun
from tests.support.zookeeper import JAR, ZooKeeper

pytestmark = pytest.mark.slow


@pytest.fixture
def network():
    with Network() as network:
        yield network


@contextmanager
def two_hosts(network, folder, **settings):
    """A server of one worker on each host, with ZooKeeper and the client on the hub."""
    require(JAR.exists() and shutil.which("java"), "zookeeper")
    (folder / "zookeeper").mkdir()
    zookeeper = ZooKeeper(folder / "zookeeper", network.addresses["hub"])
    zookeeper.start()
    settings |= {"ZOOKEEPER__AUTH": "disco:hunter2", "GRPC__TOKEN": "hunter3"}
    try:
        with Servers(zookeeper, folder, **settings) as servers:
            for host in ("a", "b"):
                servers.start(1, "--bind-host", network.addresses[host], launcher=network.launcher(host))
            servers.await_idle(2)
            yield servers
    finally:
        zookeeper.kill()


def test_a_run_outlasts_a_cut_link_and_a_one_way_loss_that_are_mended(network, tmp_path):
    with two_hosts(network, tmp_path) as servers, SlowRun(servers, tmp_path, workers=2) as run:
        for fail in (network.cut, network.drop):
            fail("a", "b")
            wait_until(lambda: network.dropped() > 3)
            network.repair()
            run.await_checkpoint()
        assert len(run.finish().timings) == 2
    assert not run.sink.text("worker_lost")


def test_after_a_one_way_loss_that_stays_the_run_resumes_on_one_host(network, tmp_path):
    with (
        two_hosts(network, tmp_path, GRPC__PATIENCE_S=5) as servers,
        SlowRun(servers, tmp_path, workers=2) as run,
    ):
        network.drop("b", "a")
        run.await_resume()
        result = run.finish()
    assert result.resumed_from > 0 and len(result.timings) == 1
    assert "out of reach" in run.sink.text("worker_lost")


def test_a_host_cut_from_zookeeper_is_done_without_and_comes_back(network, tmp_path):
    settings = {"ZOOKEEPER__SESSION_TIMEOUT_S": 8, "SERVER__SETTLE_S": 3}
    with two_hosts(network, tmp_path, **settings) as servers:
        with SlowRun(servers, tmp_path, workers=2) as run:
            attempt = servers.await_record(run.repid, lambda record: record.attempt).attempt
            hosts = {address: host for host, address in network.addresses.items()}
            # The lead's host still reaches the store, and its peer.
            network.cut(hosts[attempt.assignments[0].address.partition(":")[0]], "hub")
            run.await_resume()
            assert len(run.finish().timings) == 1
        assert "has left the cluster" in run.sink.text("worker_lost")
        network.repair()
        servers.await_idle(2)


def test_two_hosts_that_never_reach_each_other_give_the_local_results_within_90_s(network, tmp_path):
    path, home = write_project(tmp_path, workers=2, replications=4), Home(tmp_path / "home")
    network.cut("a", "b")
    with two_hosts(network, tmp_path) as servers, servers.backend(home) as backend:
        began = time.monotonic()
        results = run_experiment(path, home=home, backend=backend)
        assert time.monotonic() - began < 90
    assert network.dropped()
    local = run_experiment(path, home=tmp_path / "local", workers=1)
    assert [each.digest for each in results.finished()] == [each.digest for each in local.replications]
