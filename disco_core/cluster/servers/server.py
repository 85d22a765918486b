"""The supervisor of one machine's workers and orchestrator."""

from __future__ import annotations

import logging
import os
import secrets
import selectors
import signal
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from disco_core.cluster.membership import WorkerInfo, connect
from disco_core.cluster.servers.orchestrator_process import OrchestratorProcess
from disco_core.cluster.servers.registrar import Registrar
from disco_core.cluster.servers.slot import ClusterWorker, SpareEnds
from disco_core.cluster.servers.worker_process import Setup
from disco_core.cluster.settings import GrpcSettings, ServerSettings, ZooKeeperSettings
from disco_core.replication.pool.supervised import Supervised

log = logging.getLogger(__name__)

_TICK_S = 0.2
_FAREWELL_S = 2.0


class Server:
    """Runs a worker on each port, where 0 means any free one. `start` takes over the process's signals."""

    def __init__(
        self,
        zookeeper: ZooKeeperSettings,
        grpc: GrpcSettings,
        settings: ServerSettings,
        ports: Sequence[int],
        orchestrator: bool = True,
        insecure: bool = False,
    ) -> None:
        host, credentials = grpc.listening_host(zookeeper, insecure), grpc.credentials()
        # A new name at each start keeps a server apart from what its last run left in ZooKeeper.
        self.name = f"{socket.gethostname().partition('.')[0]}-{secrets.token_hex(3)}"
        self._zookeeper, self._grace_s = zookeeper, settings.grace_s
        spare_ends: SpareEnds = {}
        self._workers = [
            ClusterWorker(
                WorkerInfo(f"{self.name}.{number}", self.name),
                Setup(host, port, credentials, grpc.patience_s),
                settings,
                spare_ends,
            )
            for number, port in enumerate(ports)
        ]
        self._orchestrators = []
        if orchestrator:
            self._orchestrators.append(OrchestratorProcess(self.name, zookeeper, settings.settle_s))
        self._children: list[Supervised] = [*self._workers, *self._orchestrators]
        self._signals = 0

    def start(self) -> None:
        """Serves until SIGTERM or SIGINT, and then stops within the grace period, or at a second signal."""
        self._bell, ringer = socket.socketpair()
        ringer.setblocking(False)

        def ring() -> None:
            with suppress(OSError):
                ringer.send(b"!")

        self._registrar = Registrar(connect(self._zookeeper), self._workers, ring)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._count_signal)
        self._registrar.start()
        group = self._zookeeper.group
        log.info("The server %s joins the group %s with %d workers.", self.name, group, len(self._workers))
        try:
            self._serve_until(lambda: self._signals > 0)
            self._shut_down()
        finally:
            for child in self._children:
                child.retire()
                child.kill()
            self._registrar.close(_FAREWELL_S / 4)

    def _shut_down(self) -> None:
        log.info("Stopping. Replications save a checkpoint, and go on elsewhere.")
        farewell_s = min(_FAREWELL_S, self._grace_s / 2)
        for worker in self._workers:
            worker.retire()
        saving_s = self._grace_s - farewell_s
        self._serve_until(lambda: not any(worker.child for worker in self._workers), saving_s)
        for worker in self._workers:
            worker.kill()
        # Leaving before the orchestrator has read the outcomes would count as a loss.
        self._serve_until(lambda: not any(worker.order for worker in self._workers), farewell_s / 2)
        for orchestrator in self._orchestrators:
            orchestrator.retire()
        self._serve_until(lambda: not any(child.child for child in self._children), farewell_s / 4)

    def _serve_until(self, condition: Callable[[], bool], timeout_s: float = float("inf")) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition() and self._signals < 2:
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return
            for child in self._children:
                child.tend()
            if not self._registrar.is_alive():
                raise RuntimeError("The thread that talks to ZooKeeper has ended.")
            self._registrar.wake()
            self._read(min(_TICK_S, left_s))
            self._reap()

    def _read(self, timeout_s: float) -> None:
        with selectors.PollSelector() as selector:
            selector.register(self._bell, selectors.EVENT_READ, lambda: self._bell.recv(4096))
            for child in self._children:
                if child.child:
                    selector.register(child.child.pipe, selectors.EVENT_READ, child.read)
            for key, _ in selector.select(timeout_s):
                key.data()

    def _reap(self) -> None:
        """As process 1 of a container, the server inherits whatever a model starts and leaves behind."""
        own = {child.child.process.pid for child in self._children if child.child}
        with suppress(ChildProcessError):
            while os.getpid() == 1:
                ended = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
                if ended is None or ended.si_pid in own:
                    return
                os.waitpid(ended.si_pid, 0)

    def _count_signal(self, *_: object) -> None:
        self._signals += 1
