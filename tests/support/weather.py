"""A line of machines that crawls until it is let go, so that a test can do something to it mid-run."""

import threading
from concurrent.futures import ThreadPoolExecutor

from disco_core import TestRun
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.cases import Sink
from tests.support.projects import NODES, write_project
from tests.support.services import wait_until

WEATHER = '''

import os
import socket
from contextlib import suppress
from pathlib import Path

Plain = Machine


class Machine(Plain):
    """Obeys files in `signs`. None of them changes what it computes."""

    def initialize(self, signs):
        super().initialize()
        self.signs = signs

    def on_events(self, simproc, events):
        signs = Path(self.signs)
        if self.is_first and not (signs / "go").exists():
            time.sleep(0.02)
            if (signs / "crash").exists():
                os._exit(3)
            while (signs / "hang").exists():
                (signs / "hung").touch()
                time.sleep(0.1)
            if (signs / "cut").exists():
                (signs / "cut").unlink()
                (signs / "cuts").write_text(str(cut_connections()))
        super().on_events(simproc, events)


def cut_connections():
    """Shuts down this process's TCP connections, and returns their number."""
    cuts = 0
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as connection:
            if isinstance(connection.getpeername(), tuple):
                connection.shutdown(socket.SHUT_RDWR)
                cuts += 1
    return cuts
'''


class SlowRun:
    """One replication on the cluster, followed from a thread. It is under way once entered."""

    def __init__(self, servers, folder, workers, periodic=True):
        """Unless checkpoints are `periodic`, only a stop saves one."""
        self._periodic = periodic
        self.folder, self.home, self.sink, self.stop = (
            folder,
            Home(folder / "home"),
            Sink(),
            threading.Event(),
        )
        self.name = folder.name
        options = {
            "duration": 6000,
            "checkpoint_every": "0.2s" if periodic else "3600s",
            "params": {"signs": str(folder)},
        }
        self.file = write_project(
            folder, self.name, nodes=NODES + WEATHER, workers=workers, replications=1, **options
        )
        self.repid, self.job = (
            f"{self.name}.base.0000",
            prepare(load_experiment(self.file), self.home).plan.job("base", 0),
        )
        self._backend, self._thread = servers.backend(self.home), ThreadPoolExecutor(1)

    def __enter__(self):
        self.future = self._thread.submit(self._backend.run, self.repid, self.job, self.sink, self.stop)
        if self._periodic:
            self.await_checkpoint()
        self._await(lambda: any(progress.epoch for progress in self.sink.progress))
        return self

    def __exit__(self, *_):
        self.stop.set()
        self._thread.shutdown()
        self._backend.close()

    def sign(self, name):
        (self.folder / name).touch()

    def await_checkpoint(self):
        count = len(self.sink.epochs("checkpoint"))
        self._await(lambda: len(self.sink.epochs("checkpoint")) > count)

    def await_resume(self):
        self._await(lambda: self.sink.epochs("resume"))

    def _await(self, condition):
        wait_until(lambda: condition() or (self.future.done() and self.future.result()), 120)

    def finish(self):
        """Lets it go, and returns its result after checking the digest against a run in this process."""
        self.sign("go")
        result = self.future.result(120)
        local = TestRun(
            self.folder / "model",
            self.folder / "scenario",
            self.job.params,
            duration=self.job.duration,
            seed=self.job.seed,
        )
        assert result.digest == local.finish().digest
        return result
