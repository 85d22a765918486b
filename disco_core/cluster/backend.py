"""The `cluster` backend: submits each replication, follows it, and reads its result from the store."""

from __future__ import annotations

import math
import threading
import time
from contextlib import suppress

from disco_core.backends.base import Backend
from disco_core.cluster.client import Client
from disco_core.cluster.metastore import MetastoreError
from disco_core.cluster.record import Attempt, ReplicationRecord, last
from disco_core.cluster.store import replication_path
from disco_core.cluster.submission import Submitter
from disco_core.cluster.view import View
from disco_core.errors import InputError, Stopped, StorageError, WorkerLost
from disco_core.model.dependencies.stamps import MIXED, Present
from disco_core.replication.job import Job
from disco_core.replication.pool.watch import STALL_AFTER_S
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result
from disco_core.replication.store import ResultStore
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus as Status

_POLL_S = 0.1
_STOP_PATIENCE_S = 3
_START_PATIENCE = 12
"""How many times longer a run may stand still before its first progress: it may be compiling."""


class ClusterBackend(Backend):
    """Runs on the cluster that `client`, or else the environment, names. The client is closed with it."""

    queues = starts_processes = True
    is_local = False

    def __init__(self, home: Home, client: Client | None = None) -> None:
        self._home = home
        self._client = client or Client()
        self._submitter = Submitter(home, self._client.metastore)

    def close(self) -> None:
        self._client.close()

    def default_jobs(self, workers: int) -> int:
        # One more than fit, so that workers that finish find the next one queued.
        return self._submitter.await_workers(workers) // workers + 1

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        try:
            self._submitter.submit({repid: job})
            record = self._follow(repid, job, sink, stop)
        except MetastoreError as error:
            # The replication may well go on. The next attempt finds it again.
            raise WorkerLost(str(error)) from None
        if record.failure:
            raise record.failure.error()
        if record.status != Status.FINISHED:
            raise Stopped(f"{repid} was stopped.")
        submitted = record.submission.job_on(record.submission.job.workers)  # Perhaps by an earlier client.
        result = ResultStore(self._home.blobs).committed(submitted)
        if result is None:
            raise StorageError(
                f"The cluster finished {repid}, but its result is not in this home's store. "
                "Give the servers and this command the same DISCO_STORAGE__URL."
            )
        _check_folder(job, result)
        return result

    def _follow(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> ReplicationRecord:
        """Relays progress until the replication ends. A pause by someone else does not end it."""
        view = View(self._client.metastore)
        seen = deadline = None
        stall_at = math.inf
        while True:
            record = view.get_key(replication_path(repid), ReplicationRecord)
            if record is None or record.submission.fingerprint != job.fingerprint:
                raise Stopped(f"Someone has removed {repid} from the cluster.")
            if record is not seen:
                _relay(seen, record, sink, stopping=deadline is not None)
                patience_s = STALL_AFTER_S
                if not record.progress:
                    patience_s *= _START_PATIENCE
                seen = record
                stall_at = time.monotonic() + patience_s
            elif record.attempt and time.monotonic() > stall_at and not job.model.is_function:
                sink.event(self._stall(record.attempt, patience_s))
                stall_at = math.inf
            if stop.is_set() and deadline is None:
                deadline = time.monotonic() + _STOP_PATIENCE_S
                with suppress(MetastoreError):
                    self._client.store.atomic_update(repid, ReplicationRecord.paused)
            waiting = record.live or (record.status == Status.PAUSED and deadline is None)
            if not waiting or (deadline is not None and time.monotonic() > deadline):
                return record
            view.wait(_POLL_S)

    def _stall(self, attempt: Attempt, waited_s: float) -> Notice:
        statuses = self._client.diagnose(each.address for each in attempt.assignments)
        lines = [
            f"  {each.worker}: {status}" for each, status in zip(attempt.assignments, statuses, strict=True)
        ]
        return Notice("stall", "\n".join([f"Simulated time has not advanced for {waited_s:g} s.", *lines]))


def _check_folder(job: Job, result: Result) -> None:
    """The digest does not cover all of a model's folder, and the servers' copy may differ in the rest."""
    own = {}
    for name, stamp in result.dependencies.items():
        path = name.partition(" ")[2]
        is_time = name.startswith("status ")
        if f"{path}/".startswith(f"{job.model.location}/") and stamp != MIXED and not is_time:
            own[name] = stamp
    difference = Present().difference(own)
    if difference:
        raise InputError(
            f"The servers have another {job.model.location} than this machine: {difference}. "
            "Give them the same files, or run a bundle of the model."
        )


def _relay(old: ReplicationRecord | None, new: ReplicationRecord, sink: ProgressSink, stopping: bool) -> None:
    """Tells the sink what has changed in the record."""
    told = old.notice_count if old else 0
    for notice in last(new.notices, new.notice_count - told):
        sink.event(notice)
    if new.progress or new.status == Status.ACTIVE:
        sink.update(new.progress or Progress(0.0, 0))
    if new.status == Status.PAUSED and not stopping and not (old and old.status == Status.PAUSED):
        repid = new.submission.repid
        sink.event(Notice("warning", f"{repid} is paused. To go on: disco cluster resume {repid}"))
