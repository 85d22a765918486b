"""The process of a cluster's worker: it simulates and serves gRPC, and leaves ZooKeeper to its server.

A model that holds the GIL for a minute can therefore cost no session.
"""

from __future__ import annotations

import os
import socket
import sys
import threading
import traceback
from contextlib import ExitStack, closing

import msgspec

from disco_core.errors import InputError, Stopped
from disco_core.model.bundles.archive import resolve_bundle
from disco_core.model.bundles.requirements import install_packages, missing_packages
from disco_core.model.loading import locate_model
from disco_core.replication.job import Job
from disco_core.replication.pool.children import Pipe
from disco_core.replication.pool.process import Assignment, Done, Linked, Stop, WorkerProcess, local_links
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.store import ResultStore
from disco_core.replication.transport.grpc import Endpoint, GrpcTransport
from disco_core.replication.transport.grpc_security import Credentials
from disco_core.replication.transport.router import Router
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore

# A batch passes through gRPC's threads, and each waits this long for the simulation to give up the GIL.
_SWITCH_INTERVAL_S = 0.0002


class Setup(msgspec.Struct, tag=True):
    """The first message. The answer is Listening, or a Done that says why not."""

    host: str
    port: int
    credentials: Credentials
    patience_s: float
    only_for: str | None = None
    """The digest of the model whose packages this process has."""


class Prepare(Assignment, tag=True):
    """The answer is Ready, since only the process can tell who its local peers are."""

    attempt: str
    remote: dict[int, str]
    """The addresses of the partitions on other servers."""


class Start(msgspec.Struct, tag=True):
    """Comes with a socket for each of `peers`."""

    peers: list[int]


class Listening(msgspec.Struct, tag=True):
    """Answers Setup, with the address at which other workers reach this one."""

    address: str


class Ready(msgspec.Struct, tag=True):
    """Answers Prepare: the partition's inputs are loaded."""

    peers: list[int]
    """The partitions on this server that it needs a link to."""


class Installing(msgspec.Struct, tag=True):
    """The model's packages are being fetched, which may take longer than any launch should."""


class Unfit(msgspec.Struct, tag=True):
    """Answers Prepare: only a new process can run this job, with the folder `packages` if it names one."""

    packages: str | None = None


Command = Setup | Prepare | Start | Stop
Message = Listening | Installing | Unfit | Ready | Linked | Progress | Notice | Done


class _Process(WorkerProcess):
    may_replace_simpy = False

    def __init__(self, pipe: Pipe[Command], setup: Setup) -> None:
        super().__init__(pipe)
        self._setup = setup
        self._served: set[str] = set()
        self._endpoint = Endpoint(setup.host, setup.port, setup.credentials, self._status)
        pipe.send(Listening(self._endpoint.address))

    def _connect(self, order: Assignment, descriptors: list[int], links: ExitStack) -> Router | None:
        assert isinstance(order, Prepare)
        job, setup = order.job, self._setup
        remote = GrpcTransport(
            order.attempt, order.partition, order.remote, setup.credentials, setup.patience_s
        )
        self._endpoint.transport = remote
        links.callback(setattr, self._endpoint, "transport", None)
        links.enter_context(closing(remote))
        resources = self._resources_for(order.stores)
        if not resources.blobs.exists(keys.partitioning(job.partitioning)):
            raise InputError(
                f"The store {resources.blobs.url} does not hold this run's inputs. Put the home on a "
                "disk that every server mounts at the same path, or give them and the client the same "
                "DISCO_STORAGE__URL."
            )
        unfit = self._unfitness(job, resources.blobs)
        if unfit:
            self._pipe.send(unfit)
            threading.Event().wait()  # The server ends this process.
        self._served.add(job.model.digest)
        # The attempt before may have been lost between its commit and its report.
        if order.partition == 0 and ResultStore(resources.blobs).committed(job):
            return None
        peers = resources.inputs(job).peers_of(order.partition)
        self._pipe.send(Ready([peer for peer in peers if peer not in order.remote]))
        start, descriptors = self._commands.get()
        if not isinstance(start, Start):
            raise Stopped
        return Router([links.enter_context(closing(local_links(start.peers, descriptors))), remote])

    def _unfitness(self, job: Job, blobs: BlobStore) -> Unfit | None:
        """One model's packages would hide this Python's from another, so such a process serves no other."""
        digest, only_for = job.model.digest, self._setup.only_for
        if (job.on_demand and self._served) or only_for not in (None, digest):
            return Unfit()
        if job.model.is_code or only_for or digest in self._served:
            return None
        folder = locate_model(resolve_bundle(blobs, job.model.location))[0].parent
        if not missing_packages(folder):
            return None
        self._pipe.send(Installing())
        return Unfit(str(install_packages(folder)))

    def _abort(self) -> None:
        remote = self._endpoint.transport
        if remote:
            remote.abort()

    def _status(self) -> str:
        worker = self._worker
        if worker:
            return worker.status()
        if self._endpoint.transport:
            return "starting"
        return "idle"


def main(connection: socket.socket) -> None:
    """The process's entry: serves its server's commands, and never returns."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    pipe: Pipe[Command] = Pipe(connection, Command)
    try:
        setup, _ = pipe.receive()
        assert isinstance(setup, Setup)
        _Process(pipe, setup).serve()
    except InputError as error:
        pipe.send(Done.failed(error))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # An ordinary exit would wait for gRPC's threads.
