"""A worker's state machine, which its server runs: desired states in, commands to the process out."""

from __future__ import annotations

import logging
import math
import socket
import time
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from disco_core.cluster.membership import DesiredWorkerState, WorkerInfo, WorkerState
from disco_core.cluster.record import ReplicationRecord, Report
from disco_core.cluster.servers.worker_process import (
    Installing,
    Listening,
    Message,
    Prepare,
    Ready,
    Setup,
    Start,
    Unfit,
)
from disco_core.cluster.settings import ServerSettings, StorageSettings
from disco_core.errors import InputError, ModelError
from disco_core.replication.job import Job
from disco_core.replication.pool.limits import PoolSettings, check_memory, is_bloated
from disco_core.replication.pool.outcome import FAILURES, Outcome
from disco_core.replication.pool.process import Done, Linked, Stop
from disco_core.replication.pool.supervised import Supervised
from disco_core.replication.progress import Notice, Progress

log = logging.getLogger(__name__)

ABORT_GRACE_S = 3.0

SpareEnds = dict[tuple[str, int, int], socket.socket]
"""Ends of socket pairs that wait for their worker, by attempt, that worker's partition, and its peer's."""


class Order(NamedTuple):
    """The state that a worker is asked to reach, and the replication that it is for."""

    desired: DesiredWorkerState
    record: ReplicationRecord | None
    """As it was when the attempt was first seen."""


class ClusterWorker(Supervised):
    """Another thread sets `order`, and publishes `info` and `report`; each is only ever replaced whole.

    A partition that fails leaves its worker AVAILABLE. A worker whose process ends is BROKEN until a new
    one listens.
    """

    def __init__(
        self, info: WorkerInfo, setup: Setup, settings: ServerSettings, spare_ends: SpareEnds
    ) -> None:
        entry = "disco_core.cluster.servers.worker_process:main"
        super().__init__(f"Worker {info.name}", entry, Message, setup)
        self.info = info
        self.order: Order | None = None
        self.report: Report | None = None
        self._settings, self._spare_ends = settings, spare_ends
        self._storage = StorageSettings.load()
        self._held: DesiredWorkerState | None = None
        self._first_setup = setup
        self._prepare: Prepare | None = None
        self._local_peers: list[int] = []
        self._kill_at = math.inf
        self._memory_limit = PoolSettings.load().memory_limit

    def tend(self) -> None:
        super().tend()
        if time.monotonic() > self._kill_at:
            log.warning("%s did not leave the state %s in time.", self.name, self.info.state.name)
            self.kill()
        self._mind_memory()
        order, acknowledged = self.order, self.info.acknowledged
        if self._held and not (order and order.desired.attempt == self._held.attempt):
            self._stop(WorkerState.TERMINATED)
        elif order and not (acknowledged and acknowledged.attempt == order.desired.attempt):
            self._begin(order)
        elif order and self._held:
            self._change(acknowledged=order.desired)
            if order.desired.state > WorkerState.ACTIVE:
                self._stop(order.desired.state)
            elif order.desired.state == WorkerState.ACTIVE and self.info.state == WorkerState.READY:
                self._start(self._held)

    def retire(self) -> None:
        super().retire()
        if self._held:
            self._stop(WorkerState.PAUSED)
        else:
            self.kill()
            self._change(state=WorkerState.EXITED)

    def _mind_memory(self) -> None:
        if not (self.child and self._held):
            return
        try:
            check_memory(self.child, self._held.partition, self._memory_limit)
        except ModelError as error:
            self._release(Outcome.of(error), WorkerState.BROKEN)
            self.kill()

    def _begin(self, order: Order) -> None:
        desired = order.desired
        attempt = order.record and order.record.attempt
        # The orchestrator chose this worker from a picture that may be a moment old.
        if (
            not (order.record and attempt and attempt.id == desired.attempt)
            or desired.state > WorkerState.ACTIVE
            or self.info.state != WorkerState.AVAILABLE
            or self.info.address != attempt.assignments[desired.partition].address
        ):
            return self._change(acknowledged=desired, outcome=Outcome("stopped"))
        submission = order.record.submission
        try:
            stores = self._storage.stores(submission.blobs)
        except InputError as error:
            return self._change(acknowledged=desired, outcome=Outcome.of(error))
        peers = enumerate(attempt.assignments)
        remote = {at: peer.address for at, peer in peers if peer.server != self.info.server}
        job = submission.job_on(desired.partitions)
        self._prepare = Prepare(job, stores, desired.partition, [], attempt.id, remote)
        self.tell(self._prepare)
        self._held = desired
        self._kill_at = time.monotonic() + self._settings.launch_timeout_s
        self._change(
            state=WorkerState.INITIALIZING, acknowledged=desired, outcome=None, warm=submission.warmth
        )

    def _start(self, held: DesiredWorkerState) -> None:
        assert self.child
        descriptors = [self.child.lend(self._take_end(held, peer)) for peer in self._local_peers]
        self.tell(Start(self._local_peers), descriptors)
        self.report = None
        if held.partition == 0:
            self.report = Report(held.repid, held.attempt)
        self._change(state=WorkerState.ACTIVE)

    def _take_end(self, held: DesiredWorkerState, peer: int) -> socket.socket:
        end = self._spare_ends.pop((held.attempt, held.partition, peer), None)
        if end is None:
            end, self._spare_ends[held.attempt, peer, held.partition] = socket.socketpair()
        return end

    def _stop(self, state: WorkerState) -> None:
        if state > self.info.state:
            checkpoint = state == WorkerState.PAUSED
            self.tell(Stop(checkpoint))
            grace_s = self._settings.grace_s if checkpoint else ABORT_GRACE_S
            self._kill_at = time.monotonic() + grace_s
            self._change(state=state)

    def _on_message(self, message: Message) -> None:
        match message:
            case Installing() if self.info.state == WorkerState.INITIALIZING:
                self._kill_at = math.inf
            case Unfit(packages) if self._prepare:
                self._restart_for(self._prepare.job, packages)
            case Listening() if self.child and self._held:
                self._change(pid=self.child.process.pid)
                if self.info.state == WorkerState.INITIALIZING:
                    self.tell(self._prepare)
                else:
                    self._release(Outcome("stopped"), WorkerState.AVAILABLE)
            case Listening(address) if self.child:
                pid = self.child.process.pid
                self._change(state=WorkerState.AVAILABLE, address=address, pid=pid, warm="")
            case Ready(peers) if self.info.state == WorkerState.INITIALIZING:
                self._local_peers, self._kill_at = peers, math.inf
                self._change(state=WorkerState.READY)
            case Linked() if self.child:
                self.child.settle()
            case Progress() if self.report:
                self.report = replace(self.report, progress=message)
            case Notice() if self.report:
                self.report = self.report.noted(message)
            case Done(_, outcome) if self._held and self.child:
                self._finish(message, outcome)
            case Done(_, outcome) if self.info.state == WorkerState.CREATED:
                raise outcome.error()
            case Done(_, outcome):
                log.error("%s", outcome.message)

    def _restart_for(self, job: Job, packages: str | None) -> None:
        """Starts a new process for the job, with the folder of its model's packages if it has one."""
        # The attempt's other workers know this one by its address, so the port stays.
        port = int(self.info.address.rpartition(":")[2])
        setup = replace(self._first_setup, port=port, only_for=None)
        if packages:
            self.renew(replace(setup, only_for=job.model.digest), Path(packages))
        else:
            self.renew(setup)
        self._kill_at = min(self._kill_at, time.monotonic() + self._settings.launch_timeout_s)

    def _finish(self, done: Done, outcome: Outcome) -> None:
        """Gives up the partition, and replaces a process that must not serve another."""
        assert self.child
        if self.info.state == WorkerState.INITIALIZING and outcome.ending in FAILURES:
            outcome = replace(outcome, message=f"On the server {self.info.server}: {outcome.message}")
        is_spent = done.is_spent or done.is_unclean
        is_spent |= is_bloated(self.child, self._memory_limit)
        is_spent |= bool(self._prepare and self._prepare.job.on_demand)
        if not is_spent:
            self._release(outcome, WorkerState.AVAILABLE)
            return
        self._release(outcome, WorkerState.BROKEN)
        if self.child:
            self.renew(self._first_setup)

    def _on_end(self, reason: str) -> None:
        if self._held:
            if self.info.state in (WorkerState.PAUSED, WorkerState.TERMINATED):
                self._release(Outcome("stopped", reason), WorkerState.BROKEN)
            else:
                self._release(Outcome("died", reason), WorkerState.BROKEN)
        elif not self._is_retired:
            self._change(state=WorkerState.BROKEN)

    def _release(self, outcome: Outcome, state: WorkerState) -> None:
        held, self._held = self._held, None
        self._kill_at = math.inf
        assert held
        log.info("%s: partition %d of %s: %s. %s", self.name, held.partition, held.repid, *_words(outcome))
        for key in [key for key in self._spare_ends if (key[0], key[2]) == (held.attempt, held.partition)]:
            self._spare_ends.pop(key).close()
        if self._is_retired:
            state = WorkerState.EXITED
        self._change(state=state, outcome=outcome)
        if self._is_retired:
            self.kill()

    def _change(self, **fields: Any) -> None:
        self.info = replace(self.info, **fields)


def _words(outcome: Outcome) -> tuple[str, str]:
    return outcome.ending.replace("_", " "), outcome.message.partition("\n")[0]
