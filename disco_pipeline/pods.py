"""Sizes each run's pod. As the run coordinator, this sees backfills and retries as well as launches."""

import json
from contextlib import suppress

import dagster as dg
from pydantic import PositiveInt

from disco_assets.liveness import is_pooled
from disco_assets.partitions import FAILED_RUN_TAG, PARTITION_TAG, grouped, repids_of
from disco_assets.resource import Settings
from disco_core.errors import DiscoError
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import load_plan

_LOCAL_BACKENDS = ("process", "thread", "inline")


class PodSettings(Settings):
    """Also DISCO_WORKER_MEMORY_MB, and DISCO_RUN_MEMORY_MB for the process that coordinates the workers."""

    worker_memory_mb: PositiveInt = 512
    run_memory_mb: PositiveInt = 1024


class PodSizingCoordinator(dg.QueuedRunCoordinator):
    """Queues each run with a request for one CPU and a share of memory for each of its workers."""

    def submit_run(self, context: dg.SubmitRunContext) -> dg.DagsterRun:
        run = context.dagster_run
        if "dagster-k8s/config" not in run.tags:
            container = _container(self._instance, run, PodSettings.load())
            tags = {"dagster-k8s/config": json.dumps({"container_config": container})}
            self._instance.add_run_tags(run.run_id, tags)
        return super().submit_run(context)


def _container(instance: dg.DagsterInstance, run: dg.DagsterRun, settings: PodSettings) -> dict[str, object]:
    match run.run_config:
        case {"ops": {"replication": {"config": dict(options)}}}:
            pass
        case {"ops": {"optimization": {"config": dict(options)}}}:
            pass
        case _:
            options = {}
    jobs, workers, names = options.get("jobs") or settings.jobs or 1, 0, list[str]()
    if not is_pooled(run) or FAILED_RUN_TAG in run.tags:
        jobs = 1
    elif repids := repids_of(instance, run):
        jobs, names = min(jobs, len(repids)), list(grouped(repids))
    else:  # A search, whose partition is its experiment.
        names = [run.tags.get(PARTITION_TAG, "")]
    if (options.get("backend") or settings.backend) in _LOCAL_BACKENDS:
        for name in names:
            with suppress(DiscoError):  # The run itself will report it.
                workers = max(workers, *(job.workers for job in load_plan(Home(), name).jobs.values()))
    memory = f"{settings.run_memory_mb + jobs * workers * settings.worker_memory_mb}Mi"
    return {
        "resources": {
            "requests": {"cpu": str(max(jobs * workers, 1)), "memory": memory},
            "limits": {"memory": memory},
        },
        # Left alone, the run would count its node's CPUs rather than its own.
        "env": [{"name": "DISCO_JOBS", "value": str(jobs)}],
    }
