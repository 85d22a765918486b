import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

from disco_core.cluster.settings import GrpcSettings, ZooKeeperSettings
from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from disco_core.study.home.home import Home
from tests.support.cluster import Servers
from tests.support.marks import mark
from tests.support.projects import NODES, write_project
from tests.support.services import wait_until
from tests.support.travelling import total, write_reader
from tests.support.weather import SlowRun

ELSEWHERE = "192.0.2.1"  # Reserved for documentation. Nothing here binds or dials it.


@pytest.fixture
def servers(zookeeper, tmp_path):
    with Servers(zookeeper, tmp_path) as servers:
        yield servers


def test_off_loopback_a_server_needs_a_token_or_to_be_told_insecure():
    zookeeper = ZooKeeperSettings(auth="disco:hunter2")
    with pytest.raises(InputError, match="--insecure"):
        GrpcSettings(bind_host=ELSEWHERE).listening_host(zookeeper, insecure=False)
    assert GrpcSettings(bind_host=ELSEWHERE).listening_host(zookeeper, insecure=True) == ELSEWHERE
    assert GrpcSettings(bind_host=ELSEWHERE, token="x").listening_host(zookeeper, insecure=False) == ELSEWHERE


@pytest.mark.parametrize(("bind_host", "hosts"), [(ELSEWHERE, "127.0.0.1"), ("127.0.0.1", ELSEWHERE)])
def test_off_loopback_a_server_refuses_a_zookeeper_that_is_open_to_all(bind_host, hosts):
    settings, zookeeper = GrpcSettings(bind_host=bind_host, token="x"), ZooKeeperSettings(hosts=hosts)
    with pytest.raises(InputError, match=r"DISCO_ZOOKEEPER__AUTH.*--insecure"):
        settings.listening_host(zookeeper, insecure=False)
    assert settings.listening_host(zookeeper, insecure=True) == bind_host


@pytest.mark.parametrize(
    ("bind_host", "hosts"), [("0.0.0.0", "127.0.0.1"), ("::", "[::1]:2181"), (None, ELSEWHERE)]
)
def test_a_server_does_not_announce_an_address_that_its_peers_cannot_use(bind_host, hosts):
    with pytest.raises(InputError, match="DISCO_GRPC__BIND_HOST"):
        GrpcSettings(bind_host=bind_host).listening_host(ZooKeeperSettings(hosts=hosts), insecure=True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DISCO_ZOOKEEPER__AUTH", "hunter2"),
        ("DISCO_ZOOKEEPER__HOSTS", "http://hunter2"),
        ("DISCO_ZOOKEEPER__HOSTS", "hunter2:99999"),
        ("DISCO_ZOOKEEPER__GROUP", "../hunter2"),
        ("DISCO_GRPC__TLS_KEY", "hunter2"),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=name) as error:
        ZooKeeperSettings.load(), GrpcSettings.load()
    assert "hunter2" not in str(error.value)


def test_a_port_in_use_ends_the_server_as_bad_input(servers):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [Path(sys.executable).with_name("disco-server"), "--ports", str(taken.getsockname()[1])]
        server = subprocess.run(command, env=servers.environment(), capture_output=True, text=True)
    assert (server.returncode, "Is the port free" in server.stderr) == (2, True)
    assert "Traceback" not in server.stderr


def test_sigterm_ends_a_worker_that_hangs_when_the_grace_is_over(servers, tmp_path):
    server = servers.start(1, "--grace-s", "2")
    servers.await_idle(1)
    with SlowRun(servers, tmp_path, workers=1) as run:
        run.sign("hang")
        wait_until((tmp_path / "hung").exists)
        children = psutil.Process(server.pid).children()
        server.terminate()
        assert server.wait(60) == 0
        assert len(children) == 2 and not any(child.is_running() for child in children)
        servers.client.cancel(run.repid)


def test_as_process_1_a_server_reaps_orphans_and_obeys_sigterm(servers, tmp_path):
    namespace = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*namespace, "true"], capture_output=True).returncode:
        pytest.skip("needs a PID namespace")
    # The shell becomes the server, which so has a child that it never started.
    launcher = servers.start(
        1, "--no-orchestrator", launcher=[*namespace, "sh", "-c", 'true & exec "$@"', "sh"]
    )
    servers.await_idle(1)
    [server] = psutil.Process(launcher.pid).children()
    wait_until(lambda: len(server.children()) == 1)
    server.terminate()
    assert launcher.wait(60) == 0


def test_a_worker_over_the_memory_limit_fails_its_replication_and_is_replaced(zookeeper, tmp_path):
    greedy = NODES.replace(
        "time.sleep(self.nap_s)", "self.hoard = b'x' * int(self.nap_s * 1e8); time.sleep(self.nap_s)"
    )
    file = write_project(tmp_path, nodes=greedy, replications=1, duration=2, params={"nap_s": 6})
    home = Home(tmp_path / "home")
    with Servers(zookeeper, tmp_path, WORKER__MEMORY_LIMIT="500MB") as servers:
        servers.start(1)
        [before] = servers.await_idle(1)
        with servers.backend(home) as backend:
            [replication] = run_experiment(file, home=home, backend=backend).replications
        assert replication.failure == "model_error" and "over the memory limit of 500 MB" in replication.error
        assert servers.await_idle(1)[0].pid != before.pid


def test_a_folders_other_files_and_a_password_give_the_local_answer_or_are_named(servers, tmp_path):
    file, url = write_reader(tmp_path, 'HERE.glob("*.out")'), f"db://first:{mark('cluster')}@db.invalid"
    (tmp_path / "model" / "fit.out").write_text("7")
    home = Home(tmp_path / "home")
    servers.start(1)
    with servers.backend(home) as backend, patch.dict(os.environ):
        assert total(run_experiment(file, home=home, backend=backend)) == 7
        file.write_text(f"{file.read_text()}params:\n  db: {url}\n")
        assert "DISCO_PASSWORD_" in run_experiment(file, home=home, backend=backend).replications[0].error
        assert b"MARK" not in servers.client.store.load("e.base.0000").submission.params
        servers.processes[0].terminate()
        servers.processes[0].wait(60)
        servers.start(1)  # It inherits the variable.
        assert total(run_experiment(file, home=home, backend=backend)) == 7 + len(url)


@pytest.mark.slow
def test_a_server_whose_copy_of_the_folder_differs_outside_the_digest_is_refused(servers, tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("needs a mount namespace")
    file, home = write_reader(tmp_path, 'HERE.glob("*.out")'), Home(tmp_path / "home")
    shutil.copytree(tmp_path / "model", tmp_path / "copy")
    (tmp_path / "model" / "fit.out").write_text("7")
    mount = f'mount --bind "{tmp_path}/copy" "{tmp_path}/model" && exec "$@"'
    servers.start(1, launcher=("unshare", "--mount", "sh", "-c", mount, "sh"))
    with servers.backend(home) as backend, pytest.raises(InputError, match=r"servers have another .*model"):
        run_experiment(file, home=home, backend=backend)
    assert total(run_experiment(file, home=home)) == 7
