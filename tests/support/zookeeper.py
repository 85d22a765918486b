"""A real ZooKeeper on loopback, shared by a test session. Each test gets a group of its own."""

import shutil
import socket
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.support.services import free_port, require, wait_until

JAR = Path("/usr/share/java/zookeeper.jar")


class ZooKeeper:
    def __init__(self, folder):
        self.port = free_port()
        self.hosts = f"127.0.0.1:{self.port}"
        self.config = folder / "zoo.cfg"
        self.config.write_text(
            f"tickTime=200\nmaxSessionTimeout=60000\ndataDir={folder}\nforceSync=no\nmaxClientCnxns=0\n"
            f"clientPortAddress=127.0.0.1\nclientPort={self.port}\nadmin.enableServer=false\n"
        )

    def start(self):
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        command = ["java", "-Xmx256m", "-XX:TieredStopAtLevel=1", "-cp", JAR, main, self.config]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(self.serves)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def serves(self):
        try:
            with socket.create_connection(("127.0.0.1", self.port), timeout=1) as connection:
                connection.sendall(b"srvr")
                return b"Mode:" in connection.makefile("rb").read()
        except OSError:
            return False


@pytest.fixture(scope="session")
def zookeeper(tmp_path_factory):
    require(JAR.exists() and shutil.which("java"), "zookeeper")
    server = ZooKeeper(tmp_path_factory.mktemp("zookeeper"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def zookeeper_settings(zookeeper):
    from disco_core.cluster.settings import ZooKeeperSettings

    return ZooKeeperSettings(hosts=zookeeper.hosts, group=f"test-{uuid.uuid4().hex}")
