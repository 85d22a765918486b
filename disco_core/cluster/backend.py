"""The `cluster` backend: submits each replication, follows it, and reads its result from the store."""

from __future__ import annotations

import math
import threading
import time
from contextlib import suppress

from disco_core.backends.base import Backend
from disco_core.cluster.client import Client
from disco_core.cluster.membership import Cluster, capacity
from disco_core.cluster.metastore import MetastoreError
from disco_core.cluster.record import Attempt, Replication, Submission, last
from disco_core.cluster.settings import ServerSettings
from disco_core.cluster.store import replication_path
from disco_core.cluster.view import View
from disco_core.errors import InputError, Stopped, StorageError, WorkerLost
from disco_core.home.home import Home
from disco_core.home.status import ExperimentStatus as Status
from disco_core.plan.isolated_model import open_model
from disco_core.plan.plan import Plan
from disco_core.pool.pool import STALL_AFTER_S
from disco_core.replication.inputs import publish_partitioning
from disco_core.replication.job import Job
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result, load_result
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys

_POLL_S = 0.1
_STOP_PATIENCE_S = 3


class ClusterBackend(Backend):
    """Runs on the cluster that `client`, or else the environment, names. The client is closed with it."""

    queues = True

    def __init__(self, home: Home, client: Client | None = None) -> None:
        self._home = home
        self._most_workers, self._settled_at = 0, time.monotonic() + ServerSettings.load().settle_s
        self._client = client or Client()
        self._lock = threading.Lock()
        self._fallbacks: dict[str, dict[int, str]] = {}

    def close(self) -> None:
        self._client.close()

    def default_jobs(self, workers: int) -> int:
        # One more than fit, so that workers that finish find the next one queued.
        return self._await_workers(workers) // workers + 1

    def submit_missing(self, plan: Plan) -> int:
        """Queues the replications that have no result, without waiting for them. Returns how many."""
        places = {repid: plan.experiment.parse(repid) for repid in plan.experiment.repids()}
        jobs = {repid: plan.job(variant.name, repno) for repid, (variant, repno) in places.items()}
        stored = set(self._home.blobs.list(keys.result()))
        missing = [repid for repid, job in jobs.items() if keys.result(job.fingerprint) not in stored]
        self._client.store.submit([self._submission(repid, jobs[repid]) for repid in missing])
        return len(missing)

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        try:
            self._client.store.submit([self._submission(repid, job)])
            record = self._follow(repid, job, sink, stop)
        except MetastoreError as error:
            # The replication may well go on. The next attempt finds it again.
            raise WorkerLost(str(error)) from None
        if record.failure:
            raise record.failure.error()
        if record.status != Status.FINISHED:
            raise Stopped(f"{repid} was stopped.")
        if (result := load_result(self._home.blobs, job.fingerprint)) is None:
            raise StorageError(
                f"The cluster finished {repid}, but its result is not in this home's store. "
                "Give the servers and this command the same DISCO_STORAGE__URL."
            )
        return result

    def _submission(self, repid: str, job: Job) -> Submission:
        """Refuses a job that the cluster is too small for. If it shrinks later, fewer workers take over."""
        with self._lock:
            if job.partitioning not in self._fallbacks:
                if (size := self._await_workers(job.workers)) < job.workers:
                    raise InputError(
                        f"{repid} needs {job.workers} of the cluster's workers at once, and it has {size}. "
                        f"Start more with `disco server`{f', or pass --workers {size}' if size else ''}."
                    )
                self._fallbacks[job.partitioning] = self._publish_fallbacks(job)
        url = self._home.blobs.url
        is_whole = "://" not in url or url == self._home.stores.blobs  # A store hides its URL's secrets.
        return Submission.of(repid, job, url if is_whole else None, self._fallbacks[job.partitioning])

    def _follow(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Replication:
        """Relays progress until the replication ends. A pause by someone else does not end it."""
        view, seen, deadline, stall_at = View(self._client.metastore), None, None, math.inf
        while True:
            record = view.get_key(replication_path(repid), Replication)
            if record is None or record.submission.fingerprint != job.fingerprint:
                raise Stopped(f"Someone has removed {repid} from the cluster.")
            if record is not seen:
                _relay(seen, record, sink, stopping=deadline is not None)
                seen, stall_at = record, time.monotonic() + STALL_AFTER_S
            elif record.attempt and time.monotonic() > stall_at:
                sink.event(self._stall(record.attempt))
                stall_at = math.inf
            if stop.is_set() and deadline is None:
                deadline = time.monotonic() + _STOP_PATIENCE_S
                with suppress(MetastoreError):
                    self._client.store.atomic_update(repid, Replication.paused)
            waiting = record.live or (record.status == Status.PAUSED and deadline is None)
            if not waiting or (deadline is not None and time.monotonic() > deadline):
                return record
            view.wait(_POLL_S)

    def _stall(self, attempt: Attempt) -> Notice:
        statuses = self._client.diagnose(each.address for each in attempt.assignments)
        lines = [
            f"  {each.worker}: {status}" for each, status in zip(attempt.assignments, statuses, strict=True)
        ]
        return Notice(
            "stall", "\n".join([f"Simulated time has not advanced for {STALL_AFTER_S:g} s.", *lines])
        )

    def _await_workers(self, count: int) -> int:
        """The most workers seen so far, after giving servers that are starting time to reach `count`."""
        cluster = Cluster(self._client.metastore)
        while True:
            self._most_workers = max(self._most_workers, capacity(cluster.workers().values()))
            if self._most_workers >= count or time.monotonic() > self._settled_at:
                return self._most_workers
            cluster.view.wait(_POLL_S)

    def _publish_fallbacks(self, job: Job) -> dict[int, str]:
        """Partitionings for half the workers, a quarter, and so on."""
        if job.workers == 1:
            return {}
        model = open_model(self._home, job.model.location)
        scenario = Scenario.from_bytes(self._home.blobs.get(keys.scenario(job.scenario)))
        halves = (job.workers >> shift for shift in range(1, job.workers.bit_length()))
        published = (publish_partitioning(self._home.blobs, model, scenario, workers) for workers in halves)
        return {partitioning.num_partitions: key for key, partitioning in published}


def _relay(old: Replication | None, new: Replication, sink: ProgressSink, stopping: bool) -> None:
    for notice in last(new.notices, new.notice_count - (old.notice_count if old else 0)):
        sink.event(notice)
    if new.progress or new.status == Status.ACTIVE:
        sink.update(new.progress or Progress(0.0, 0))
    if new.status == Status.PAUSED and not stopping and not (old and old.status == Status.PAUSED):
        repid = new.submission.repid
        sink.event(Notice("warning", f"{repid} is paused. To go on: disco cluster resume {repid}"))
