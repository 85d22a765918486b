"""A folder that is sent to workers gives the answer that it gives here, and takes nothing private along."""

import ssl
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client
from distributed.security import Security

from disco_core import simulate
from disco_core.backends.dask import DaskBackend, _local_cluster
from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from disco_core.masking import known_passwords
from disco_core.storage.passwords import conceal
from disco_core.study.home.home import Home
from tests.support.marks import mark, marks_under
from tests.support.servers import DaskCluster
from tests.support.travelling import plant, total, write_reader


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with DaskCluster(folder) as cluster:
        cluster.start(workers=1)
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(1)
            yield client, folder


@pytest.fixture
def run(remote, tmp_path):
    home = Home(tmp_path / "home")
    with DaskBackend(home, remote[0]) as backend:
        yield lambda file: run_experiment(file, home=home, backend=backend)
    assert not marks_under(remote[1], home.path)


@pytest.mark.parametrize("catch", [False, True])
def test_files_outside_the_digest_and_ignored_ones_are_sent_when_they_prove_needed(run, tmp_path, catch):
    file = write_reader(tmp_path, '[*HERE.glob("*.out"), HERE / "wanted.tmp"]', catch)
    plant(model := tmp_path / "model")
    (model / "fit.out").write_text("3")
    (model / "wanted.tmp").write_text("4")
    assert total(run(file)) == 7
    assert run(file).replications[0].cached
    (model / "fit.out").write_text("5")
    assert total(run(file)) == 9
    (model / "more.out").write_text("1")
    assert total(run(file)) == 10


def test_a_private_file_is_refused_by_name(run, tmp_path):
    file = write_reader(tmp_path, 'HERE.glob("own*")', catch=True)
    plant(tmp_path / "model")
    with pytest.raises(InputError, match=r"--include owners\.txt"):
        run(file)


def test_a_password_reaches_the_model(run, tmp_path):
    url = f"postgresql://first:{mark('remote')}@db.invalid/erp"
    file = write_reader(tmp_path, "[]")
    file.write_text(f"{file.read_text()}params:\n  db: {url}\n")
    assert total(run(file)) == len(url)


def test_the_dask_that_disco_starts_reads_the_folder_in_place(tmp_path):
    file = write_reader(tmp_path, '[*HERE.glob("*.out"), HERE / ".env"]')
    (tmp_path / "model" / "fit.out").write_text("3")
    (tmp_path / "model" / ".env").write_text("4")
    assert total(run_experiment(file, home=tmp_path / "home", backend="dask")) == 7


def test_the_dask_that_disco_starts_takes_no_client_without_its_certificate_and_shows_no_page():
    with _local_cluster(1) as cluster:
        (worker,) = cluster.workers.values()
        for server in (cluster.scheduler, worker):
            assert server.address.startswith("tls://127.0.0.1:")
            assert server.security.get_listen_args("worker")["ssl_context"].verify_mode == ssl.CERT_REQUIRED
            with pytest.raises(HTTPError, match="404"):
                build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{server.http_server.port}/health")
        with pytest.raises((OSError, RuntimeError)):
            Client(cluster.scheduler_address, security=Security.temporary(), timeout=1, set_as_default=False)


def test_only_the_jobs_own_passwords_travel_and_none_stays_on_the_worker(remote, tmp_path):
    def model(db):
        return {"own": db.count("own"), "known": len(known_passwords())}

    conceal({"db_password": mark("earlier")})
    params = {"db": f"postgresql://first:{mark('own')}@db.invalid/erp"}
    results = simulate(model, params=params, backend=remote[0], home=tmp_path / "home", replications=1)
    assert results.replications[0].metrics == {"own": 1, "known": 1}
    assert list(remote[0].run(known_passwords).values()) == [{}]


def test_a_password_in_a_cell_reaches_the_model(run, tmp_path):
    url = f"postgresql://first:{mark('cell')}@db.invalid/erp"
    file = write_reader(tmp_path, "[]")
    nodes = tmp_path / "model/nodes.py"
    nodes.write_text(nodes.read_text().replace("len(self.db)", "len(self.data['url'][0])"))
    (tmp_path / "scenario/vertices.csv").write_text("key,url\na,none\n")
    file.write_text(f"{file.read_text()}params:\n  vertices.a.url: {url}\n")
    assert total(run(file)) == len(url)
