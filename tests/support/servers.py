"""Servers that last for a block: any program with a port, and a Dask cluster."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from disco_core.masking import known_passwords
from tests.support.services import free_port, wait_until


@contextmanager
def running(command, **options):
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def listening(command, port, **options):
    def is_up():
        assert process.poll() is None, f"{command} has exited"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with running(command, **options) as process:
        wait_until(is_up)
        yield process


class DaskCluster(ExitStack):
    """A scheduler, and worker processes of one thread that each have a home and a cache of their own."""

    _LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, folder, environment=()):
        super().__init__()
        self._folder, self._environment = folder, dict(environment)
        self._port, self.workers = free_port(), []
        self.address = f"tcp://127.0.0.1:{self._port}"

    def start(self, workers):
        command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", str(self._port)]
        self.scheduler = self.enter_context(
            listening([*command, *self._LOOPBACK], self._port, cwd=self._folder)
        )
        for _ in range(workers):
            self.add_worker()

    def add_worker(self, *flags):
        home = self._folder / f"worker{len(self.workers)}"
        home.mkdir()
        own = {name: str(home) for name in ("HOME", "DISCO_HOME", "XDG_CACHE_HOME")}
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *self._LOOPBACK]
        command += ["--nthreads", "1", "--no-nanny", "--local-directory", str(home), *flags]
        # As on another machine, it has none of the passwords that earlier tests have concealed.
        inherited = {name: value for name, value in os.environ.items() if name not in known_passwords()}
        environment = inherited | self._environment | own
        self.workers.append(self.enter_context(running(command, cwd=home, env=environment)))
