"""A real ZooKeeper on loopback, shared by a test session. Each test gets a group of its own."""

import re
import shutil
import socket
import subprocess
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.services import free_port, require, wait_until

JAR = Path("/usr/share/java/zookeeper.jar")


class ZooKeeper:
    def __init__(self, folder, host="127.0.0.1"):
        self.host, self.port = host, free_port()
        self.hosts = f"{host}:{self.port}"
        self.config = folder / "zoo.cfg"
        self.config.write_text(
            f"tickTime=200\nmaxSessionTimeout=60000\ndataDir={folder}\nforceSync=no\nmaxClientCnxns=0\n"
            f"clientPortAddress={host}\nclientPort={self.port}\nadmin.enableServer=false\n"
        )

    def start(self):
        self.launch("org.apache.zookeeper.server.ZooKeeperServerMain")
        wait_until(self.mode)

    def launch(self, main):
        command = ["java", "-Xmx256m", "-XX:TieredStopAtLevel=1", "-cp", JAR, main, self.config]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def mode(self):
        """Such as standalone, leader or follower; None unless it serves."""
        try:
            with socket.create_connection((self.host, self.port), timeout=1) as connection:
                connection.sendall(b"srvr")
                found = re.search(rb"Mode: (\w+)", connection.makefile("rb").read())
        except OSError:
            return None
        return found and found[1].decode()


class Ensemble(ExitStack):
    """Three ZooKeepers, which serve as long as two of them live."""

    MAIN = "org.apache.zookeeper.server.quorum.QuorumPeerMain"

    def __init__(self, folder):
        super().__init__()
        require(JAR.exists() and shutil.which("java"), "zookeeper")
        peers = "".join(f"server.{n}=127.0.0.1:{free_port()}:{free_port()}\n" for n in (1, 2, 3))
        self.members = []
        for number in (1, 2, 3):
            (own := folder / f"zookeeper{number}").mkdir()
            (own / "myid").write_text(str(number))
            self.members.append(member := ZooKeeper(own))
            member.config.write_text(f"{member.config.read_text()}initLimit=150\nsyncLimit=100\n{peers}")
            member.launch(self.MAIN)
            self.callback(member.kill)
        self.hosts = ",".join(member.hosts for member in self.members)

    def leader(self):
        return wait_until(lambda: next((each for each in self.members if each.mode() == "leader"), None), 200)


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
