"""The workers that exist, and the state that each is asked to reach."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from typing import TypeVar

import msgspec

from disco_core.cluster.metastore import Create, MalformedValue, Metastore, Replace
from disco_core.cluster.settings import ZooKeeperSettings
from disco_core.cluster.view import View
from disco_core.replication.pool.outcome import Outcome

T = TypeVar("T")

FOLDERS = ("workers", "desired", "experiments", "queue", "election")
WORKERS, DESIRED, EXPERIMENTS, QUEUE, ELECTION = FOLDERS


class WorkerState(IntEnum):
    """Within one attempt, the desired state only rises: READY, ACTIVE, PAUSED, TERMINATED."""

    CREATED = 0  # Its process is starting.
    AVAILABLE = 1
    INITIALIZING = 2  # It loads a partition's inputs.
    READY = 3  # It accepts batches from its peers, and waits until they all do.
    ACTIVE = 4
    PAUSED = 5  # It saves a checkpoint, and then gives up the partition.
    TERMINATED = 6  # It gives up the partition at once.
    EXITED = 7  # Its server shuts down.
    BROKEN = 9  # Its process is gone, and will be started again.


class DesiredWorkerState(msgspec.Struct, frozen=True):
    """A worker's part in an attempt at a replication. A worker that has none is to be AVAILABLE."""

    repid: str
    attempt: str
    partition: int
    partitions: int
    state: WorkerState


class WorkerInfo(msgspec.Struct, frozen=True):
    """What a server says of one of its workers, for as long as its session lives."""

    name: str
    server: str
    state: WorkerState = WorkerState.CREATED
    address: str = ""
    pid: int = 0
    warm: str = ""
    """The model and scenario that it has loaded."""
    acknowledged: DesiredWorkerState | None = None
    """The latest request that it acted on."""
    outcome: Outcome | None = None
    """How its part in that request's attempt ended."""


def capacity(workers: Iterable[WorkerInfo]) -> int:
    """How many of them can take work, now or once they are free."""
    return sum(worker.state < WorkerState.EXITED for worker in workers)


def connect(settings: ZooKeeperSettings) -> Metastore:
    """A session on the group, with its folders made."""
    return Metastore(settings, FOLDERS)


class Cluster:
    """A live picture of the workers, for one thread. `view.wait` returns when it changes."""

    def __init__(self, metastore: Metastore) -> None:
        self._metastore = metastore
        self.view = View(metastore)

    def workers(self) -> dict[str, WorkerInfo]:
        """The registered workers by name, which is also the address book."""
        return self._read_all(WORKERS, WorkerInfo)

    def desired_states(self) -> dict[str, DesiredWorkerState]:
        """The desired state of each worker that has one, by its name."""
        return self._read_all(DESIRED, DesiredWorkerState)

    def desired_state(self, worker: str) -> DesiredWorkerState | None:
        """One worker's desired state, if it has one."""
        return self._read(f"{DESIRED}/{worker}", DesiredWorkerState)

    def keep_registered(self, info: WorkerInfo) -> None:
        """Writes a worker's record unless it stands as it is. A lost session takes the record with it."""
        path = f"{WORKERS}/{info.name}"
        if self._read(path, WorkerInfo) != info and not self._metastore.commit(Replace(path, info)):
            self._metastore.commit(Create(path, info, ephemeral=True))

    def _read_all(self, folder: str, kind: type[T]) -> dict[str, T]:
        values = {name: self._read(f"{folder}/{name}", kind) for name in self.view.list_members(folder)}
        return {name: value for name, value in values.items() if value is not None}

    def _read(self, path: str, kind: type[T]) -> T | None:
        # One bad record must not stop the cluster: it counts as missing.
        try:
            return self.view.get_key(path, kind)
        except MalformedValue:
            return None
