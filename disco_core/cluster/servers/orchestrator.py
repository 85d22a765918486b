"""The scheduler: gives queued replications to workers, and takes them back when an attempt ends."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import get_args

from disco_core.cluster.membership import (
    ELECTION,
    QUEUE,
    Cluster,
    DesiredWorkerState,
    WorkerInfo,
    WorkerState,
    capacity,
)
from disco_core.cluster.metastore import (
    Change,
    Delete,
    MalformedValue,
    Metastore,
    MetastoreConflictError,
    Require,
)
from disco_core.cluster.record import Assignment, Attempt, ReplicationRecord, Submission
from disco_core.cluster.servers.reach import Reach
from disco_core.cluster.store import ExperimentStore
from disco_core.replication.pool.limits import PoolSettings
from disco_core.replication.pool.outcome import Ending, Outcome
from disco_core.replication.pool.turns import Turns
from disco_core.study.home.status import ExperimentStatus as Status

log = logging.getLogger(__name__)


class Orchestrator:
    """One term as the leader. All that it must know is in ZooKeeper, so a successor can take over at once."""

    def __init__(self, metastore: Metastore, mandate: Require, settle_s: float) -> None:
        self._metastore = metastore
        self._mandate = mandate
        self._settle_s = settle_s
        self._store = ExperimentStore(metastore)
        self._cluster = Cluster(metastore)
        self._queue: deque[str] = deque()
        self._turns, self._active = Turns[str](PoolSettings.load().placement), Counter[str]()
        self._reach = Reach()
        self._workers: Mapping[str, WorkerInfo] = {}
        self._size = 0
        self._resized_at = time.monotonic()

    @classmethod
    def run_forever(cls, metastore: Metastore, name: str, settle_s: float) -> None:
        """Stands for election, leads until deposed, and stands again."""

        def rule(mandate: Require, deposed: threading.Event) -> None:
            log.info("The orchestrator %s leads.", name)
            orchestrator = cls(metastore, mandate, settle_s)
            while not deposed.is_set():
                orchestrator.step()
                orchestrator._cluster.view.wait(timeout_s=1)
            log.warning("The orchestrator %s has lost its session, and no longer leads.", name)

        while True:
            metastore.lead(ELECTION, name, rule)

    def step(self) -> None:
        """Does all that can be done now. A conflict means a stale picture; a later step sees more."""
        workers, desired = self._cluster.workers(), self._cluster.desired_states()
        self._workers = workers
        size = capacity(workers.values())
        if size != self._size:
            self._size, self._resized_at = size, time.monotonic()
        attempts: dict[str, dict[str, DesiredWorkerState]] = defaultdict(dict)
        for name, state in sorted(desired.items(), key=lambda item: item[1].partition):
            attempts[state.attempt][name] = state
        for members in attempts.values():
            with suppress(MetastoreConflictError, MalformedValue):
                self._supervise(members, workers)
        available = (name for name, info in workers.items() if info.state == WorkerState.AVAILABLE)
        idle = {name: workers[name] for name in available if name not in desired}
        self._active = Counter(workers[name].server for name in desired if name in workers)
        with suppress(MetastoreConflictError):
            self._schedule(idle)

    def _supervise(
        self, members: Mapping[str, DesiredWorkerState], workers: Mapping[str, WorkerInfo]
    ) -> None:
        asked = next(iter(members.values()))
        if len(members) < asked.partitions:
            return
        outcomes = [_outcome(name, workers.get(name), asked.attempt) for name in members]
        ended = [outcome for outcome in outcomes if outcome]
        if outcomes[0] and outcomes[0].ending == "finished":
            self._settle(asked, outcomes[0])
        elif len(ended) == len(members):
            self._reach.learn([workers[name] for name in members if name in workers])
            self._settle(asked, min(ended, key=lambda outcome: get_args(Ending).index(outcome.ending)))
        elif any(outcome.ending != "finished" for outcome in ended):
            self._steer(asked, WorkerState.TERMINATED)
        elif all(
            workers[n].state == WorkerState.READY and workers[n].acknowledged == members[n] for n in members
        ):
            self._steer(asked, WorkerState.ACTIVE)

    def _steer(self, asked: DesiredWorkerState, state: WorkerState) -> None:
        if state > asked.state:
            self._update(asked.repid, lambda record: record.steered(asked.attempt, state))

    def _settle(self, asked: DesiredWorkerState, outcome: Outcome) -> None:
        record = self._update(asked.repid, lambda record: record.settled(asked.attempt, outcome))
        if record and record.status == Status.SCHEDULED:
            self._queue.clear()

    def _schedule(self, idle: dict[str, WorkerInfo]) -> None:
        while idle:
            # A long queue is listed once, and not for each entry: newcomers belong at its end anyway.
            if not self._queue:
                self._queue.extend(self._metastore.list_members(QUEUE, self._wake))
            if not self._queue or not self._serve(f"{QUEUE}/{self._queue[0]}", idle):
                return
            self._queue.popleft()

    def _serve(self, entry: str, idle: dict[str, WorkerInfo]) -> bool:
        """Deals with the head of the queue, taking its workers out of `idle`. False if it has to wait."""
        submission = self._waiting(entry)
        if submission is None:
            dropped = self._metastore.commit(self._mandate, Delete(entry))
            if not dropped:
                self._queue.clear()
            return dropped
        size, candidates = self._room_for(submission, idle)
        # Servers that are starting or coming back get some time before the cluster counts as too small.
        if size < submission.job.workers and time.monotonic() < self._resized_at + self._settle_s:
            return False
        if size > len(candidates):
            return False
        if size == 0:
            fewest = min(submission.partitionings)
            reason = f"It needs {fewest} workers at once, and the cluster has {self._size}."
            self._update(submission.repid, lambda record: record.refused(reason), Delete(entry))
            return True
        chosen = place(size, candidates, submission.warmth, self._ranked)
        # READY makes every worker listen before any sends. One worker alone can start at once.
        state = WorkerState.READY if size > 1 else WorkerState.ACTIVE
        assignments = tuple(Assignment(worker.name, worker.server, worker.address) for worker in chosen)
        attempt = Attempt(uuid.uuid4().hex, assignments, state)

        def assign(record: ReplicationRecord) -> ReplicationRecord:
            if record.submission != submission:
                raise MetastoreConflictError(f"{submission.repid} was submitted anew.")
            return record.assigned(attempt)

        self._update(submission.repid, assign, Delete(entry))
        for worker in chosen:
            del idle[worker.name]
            self._turns.record(worker.server)
            self._active[worker.server] += 1
        return True

    def _room_for(self, submission: Submission, idle: dict[str, WorkerInfo]) -> tuple[int, list[WorkerInfo]]:
        """The most workers that it can have on servers that reach each other, and the idle ones there."""
        options = []
        for servers in self._reach.groups(worker.server for worker in self._workers.values()):
            room = capacity(worker for worker in self._workers.values() if worker.server in servers)
            size = max((size for size in submission.partitionings if size <= room), default=0)
            options.append((size, [worker for worker in idle.values() if worker.server in servers]))
        return max(options, key=lambda option: (option[0], len(option[1])))

    def _ranked(self, servers: list[str]) -> list[str]:
        return self._turns.ranked(servers, self._active.__getitem__)

    def _waiting(self, entry: str) -> Submission | None:
        """The entry's submission. None if it is stale, as after a pause or a cancel, or cannot be read."""
        try:
            repid = self._metastore.get_key(entry, str)
            if not repid:
                return None
            record = self._store.load(repid)
        except MalformedValue as error:
            log.error("%s It is dropped from the queue.", error)
            return None
        if record and record.status == Status.SCHEDULED:
            return record.submission
        return None

    def _update(
        self, repid: str, step: Callable[[ReplicationRecord], ReplicationRecord], *also: Change
    ) -> ReplicationRecord | None:
        return self._store.atomic_update(repid, step, self._mandate, *also)

    def _wake(self, _: object) -> None:
        self._cluster.view.wake()


def place(
    count: int, idle: Iterable[WorkerInfo], warm: str, ranked: Callable[[list[str]], list[str]] = list
) -> list[WorkerInfo]:
    """Workers by partition: on as few servers as possible, and among those as `ranked` orders them.

    It is given the servers with warm workers first, and then the fullest.
    """
    servers = defaultdict(list)
    for worker in sorted(idle, key=lambda worker: (worker.warm != warm, worker.name)):
        servers[worker.server].append(worker)

    def merit(server: str) -> tuple[int, int]:
        return sum(worker.warm == warm for worker in servers[server][:count]), -len(servers[server])

    best_first = ranked(sorted(servers, key=merit, reverse=True))
    best_first.sort(key=lambda server: len(servers[server][:count]), reverse=True)
    return [worker for server in best_first for worker in servers[server]][:count]


def _outcome(name: str, info: WorkerInfo | None, attempt: str) -> Outcome | None:
    if info is None:
        return Outcome("died", f"Worker {name} has left the cluster.")
    if info.acknowledged and info.acknowledged.attempt == attempt:
        return info.outcome
    return None
