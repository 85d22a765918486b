"""The orchestrator's own process. On any trouble it ends with its session, and its server starts another."""

from __future__ import annotations

import logging
import os
import socket
import threading
from contextlib import suppress
from typing import Any

import msgspec

from disco_core.cluster.membership import connect
from disco_core.cluster.servers.orchestrator import Orchestrator
from disco_core.cluster.settings import ZooKeeperSettings
from disco_core.errors import DiscoError
from disco_core.replication.pool.children import Pipe
from disco_core.replication.pool.supervised import Supervised

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"

log = logging.getLogger(__name__)


class _Setup(msgspec.Struct):
    server: str
    zookeeper: dict[str, Any]
    settle_s: float
    log_level: int


class OrchestratorProcess(Supervised):
    """The server's handle on the process in which its candidate for orchestrator runs."""

    def __init__(self, server: str, zookeeper: ZooKeeperSettings, settle_s: float) -> None:
        settings = zookeeper.model_dump() | {"auth": zookeeper.auth and zookeeper.auth.get_secret_value()}
        setup = _Setup(server, settings, settle_s, log.getEffectiveLevel())
        super().__init__("The orchestrator", f"{__name__}:main", None, setup)

    def retire(self) -> None:
        super().retire()
        self.tell(None)


def main(connection: socket.socket) -> None:
    """The process's entry: stands for election until its server tells it to resign, or dies."""
    pipe: Pipe[Any] = Pipe(connection, _Setup | None)
    setup, _ = pipe.receive()
    logging.basicConfig(level=setup.log_level, format=LOG_FORMAT)
    retired = threading.Event()

    def resign_when_told() -> None:
        with suppress(EOFError, OSError):
            pipe.receive()
        retired.set()
        metastore.close()  # A successor then need not wait for the session to time out.
        os._exit(0)

    try:
        metastore = connect(ZooKeeperSettings(**setup.zookeeper))
        threading.Thread(target=resign_when_told, daemon=True).start()
        Orchestrator.run_forever(metastore, f"{setup.server} (process {os.getpid()})", setup.settle_s)
    except DiscoError as error:
        if retired.is_set():
            threading.Event().wait()
        log.error("%s", error)
        raise SystemExit(1) from None
