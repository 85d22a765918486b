"""Turns jobs into the cluster's submissions, if it is large enough for them."""

from __future__ import annotations

import threading
import time

from msgspec.structs import replace

from disco_core.backends.quotas import Quotas
from disco_core.cluster.membership import Cluster, capacity
from disco_core.cluster.metastore import Metastore
from disco_core.cluster.record import Submission
from disco_core.cluster.settings import ServerSettings
from disco_core.cluster.store import ExperimentStore
from disco_core.errors import InputError
from disco_core.replication.inputs import publish_partitioning
from disco_core.replication.job import Job
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.study.home.home import Home
from disco_core.study.plan.cache import ResultCache, goes_on
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.launch import editing_launch, new_id
from disco_core.study.plan.plan import Plan

_POLL_S = 0.1


class Submitter:
    """Submits jobs, with partitionings for fewer workers to fall back on. Thread-safe."""

    def __init__(self, home: Home, metastore: Metastore) -> None:
        self._home, self._metastore = home, metastore
        self._store = ExperimentStore(metastore)
        self._most_workers = 0
        self._settled_at = time.monotonic() + ServerSettings.load().settle_s
        self._lock = threading.Lock()
        self._fallbacks: dict[str, dict[int, str]] = {}

    def submit(self, jobs: dict[str, Job]) -> None:
        """Queues the jobs, by repid, and does not wait for them."""
        self._store.submit([self._submission(repid, job) for repid, job in jobs.items()])

    def submit_missing(self, plan: Plan) -> int:
        """Queues the replications with no current result, without waiting for them. Returns how many."""
        if plan.experiment.resources or Quotas.load().binds("starts"):
            raise InputError(
                f"{plan.experiment.file}: resources and rates are kept by the command that waits for the "
                "run, and this one does not wait. Use: disco run --backend cluster"
            )
        name = plan.experiment.name
        with editing_launch(self._home, name) as launch:
            if not goes_on(launch, plan, self._home):
                launch.begin(plan)
            launch.is_detached = True
        cache = ResultCache(plan, self._home, launch)
        run = f"{launch.id}.{new_id()}"
        missing = {}
        for repno in range(plan.experiment.replications):
            for variant in plan.jobs:
                if not cache.current(variant, repno):
                    repid = plan.experiment.repid(variant, repno)
                    missing[repid] = replace(plan.job(variant, repno), run=run)
        self.submit(missing)
        return len(missing)

    def _submission(self, repid: str, job: Job) -> Submission:
        """Refuses a job that the cluster is too small for. If it shrinks later, fewer workers take over."""
        with self._lock:
            if job.partitioning not in self._fallbacks:
                self._require_workers(repid, job.workers)
                self._fallbacks[job.partitioning] = self._publish_fallbacks(job)
        return Submission.of(repid, job, self._public_url(), self._fallbacks[job.partitioning])

    def _require_workers(self, repid: str, count: int) -> None:
        size = self.await_workers(count)
        if size >= count:
            return
        remedy = "Start more with `disco server`"
        if size:
            remedy += f", or pass --workers {size}"
        raise InputError(
            f"{repid} needs {count} of the cluster's workers at once, and it has {size}. {remedy}."
        )

    def _public_url(self) -> str | None:
        """The store's URL; None if it holds a secret, which the store then hides."""
        url = self._home.blobs.url
        if "://" in url and url != self._home.stores.blobs:
            return None
        return url

    def await_workers(self, count: int) -> int:
        """The most workers seen so far, after giving servers that are starting time to reach `count`."""
        cluster = Cluster(self._metastore)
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
