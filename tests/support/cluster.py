"""Real server processes in a group of their own, and a client for them."""

import os
import subprocess
import sys
import uuid

from disco_core.cluster.backend import ClusterBackend
from disco_core.cluster.client import Client
from disco_core.cluster.membership import WorkerState
from disco_core.cluster.settings import GrpcSettings, ZooKeeperSettings
from tests.support.services import wait_until

DISCO = [sys.executable, "-m", "disco_pipeline.cli"]


class Servers:
    """`settings` are variables of the environment, without DISCO_. All servers write to `log`."""

    def __init__(self, zookeeper, folder, **settings):
        self.log = folder / "servers.log"
        self.processes = []
        self.settings = {
            "ZOOKEEPER__HOSTS": zookeeper.hosts,
            "ZOOKEEPER__GROUP": f"test-{uuid.uuid4().hex}",
            "ZOOKEEPER__SESSION_TIMEOUT_S": "30",
        } | settings
        self.client = self.connect()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()
        self.client.close()

    def environment(self, **settings):
        own = {f"DISCO_{name}": str(value) for name, value in (self.settings | settings).items()}
        return os.environ | own | {"XDG_CACHE_HOME": str(self.log.with_name("cache"))}

    def connect(self):
        def section(prefix):
            return {
                k.removeprefix(prefix).lower(): v for k, v in self.settings.items() if k.startswith(prefix)
            }

        return Client(ZooKeeperSettings(**section("ZOOKEEPER__")), GrpcSettings(**section("GRPC__")))

    def backend(self, home):
        return ClusterBackend(home, self.connect())

    def start(self, workers, *flags, launcher=(), **settings):
        with self.log.open("a") as log:
            command = [*launcher, *DISCO, "server", "--workers", str(workers), *flags]
            self.processes.append(subprocess.Popen(command, env=self.environment(**settings), stderr=log))
        return self.processes[-1]

    def disco(self, *arguments, **settings):
        command = [*DISCO, *map(str, arguments)]
        return subprocess.run(command, env=self.environment(**settings), capture_output=True, text=True)

    def await_idle(self, count):
        """Waits until exactly so many workers are registered, all of them available."""

        def idle():
            workers = list(self.client.list_workers().values())
            return [worker.state for worker in workers] == [WorkerState.AVAILABLE] * count and workers

        return wait_until(idle, 120)

    def await_record(self, repid, condition):
        return wait_until(
            lambda: (record := self.client.store.load(repid)) and condition(record) and record, 120
        )
