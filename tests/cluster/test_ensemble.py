"""The cluster on three ZooKeepers."""

import pytest

from disco_core.experiment import run_experiment
from disco_core.experiment.listener import Listener
from disco_core.study.home.home import Home
from tests.support.cluster import Servers
from tests.support.projects import write_project
from tests.support.services import wait_until
from tests.support.weather import SlowRun
from tests.support.worker_contract import digests, local_run
from tests.support.zookeeper import Ensemble

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Ensemble(folder := tmp_path_factory.mktemp("ensemble")) as ensemble:
        ensemble.leader()
        with Servers(ensemble, folder) as servers:
            servers.start(1)
            servers.start(1)
            servers.await_idle(2)
            yield ensemble, servers


def test_runs_go_on_undisturbed_when_zookeepers_leader_is_killed(cluster, tmp_path):
    ensemble, servers = cluster
    with SlowRun(servers, tmp_path, workers=2) as run:
        (first := ensemble.leader()).kill()
        assert ensemble.leader() is not first
        run.await_checkpoint()
        assert run.finish().resumed_from is None

    class Killer(Listener):
        """Strikes while replications are being queued, assigned and settled."""

        def committed(self, replication):
            if replication.repno == 10:
                ensemble.leader().kill()

    first.launch(ensemble.MAIN)
    wait_until(first.mode, 200)
    path, home = write_project(tmp_path / "many", replications=40, duration=5), Home(tmp_path / "home")
    with servers.backend(home) as backend:
        results = run_experiment(path, home=home, backend=backend, jobs=8, listener=Killer())
    assert digests(results) == digests(local_run(path))
    assert sum(member.process.poll() is None for member in ensemble.members) == 2
