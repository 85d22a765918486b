"""A run's replications as Dagster's event log shows them."""

import math
import time
from collections.abc import Mapping
from typing import Any

import dagster as dg

from disco_assets.failures import describe_failure, headline_of
from disco_assets.metadata import rounded
from disco_core.experiment.listener import Listener
from disco_core.experiment.progress import about
from disco_core.model.spec import NO_DURATION
from disco_core.replication.progress import Notice, Progress
from disco_core.storage.records import checksum
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.definition import experiment_of
from disco_core.study.plan.plan import Plan

PROGRESS_EVERY_S = 1.0
MAX_PROGRESS_PER_S = 8
"""Over all replications. An entry takes some 20 ms of the thread that also dispatches them."""
_MOST_FAILURES = 100


class EventLog(Listener):
    """Logs what it hears, and passes it on. Its entries grow with wall time, never with simulated events."""

    def __init__(
        self, context: dg.AssetExecutionContext, key: dg.AssetKey, home: Home, onward: Listener
    ) -> None:
        self._context, self._key, self._home, self._onward = context, key, home, onward
        self._experiments: dict[str, Analysis] = {}
        self._quiet_since: dict[str, float] = {}
        self._latest: dict[str, Progress] = {}
        self._reported: set[str] = set()
        self._unfinished: list[Replication] = []

    def planned(self, plan: Plan) -> None:
        self._onward.planned(plan)
        if plan.experiment.name not in self._experiments:
            for warning in plan.warnings:
                self._context.log.warning(warning)
        self._experiments[plan.experiment.name] = Analysis(plan, self._home)

    def started(self, repid: str) -> None:
        self._onward.started(repid)
        self._quiet_since[repid] = time.monotonic()

    def progress(self, repid: str, progress: Progress) -> None:
        self._onward.progress(repid, progress)
        self._latest[repid] = progress
        interval_s = max(PROGRESS_EVERY_S, len(self._latest) / MAX_PROGRESS_PER_S)
        if time.monotonic() - self._quiet_since[repid] >= interval_s:
            self._log_progress(repid, progress)

    def notice(self, repid: str | None, notice: Notice) -> None:
        self._onward.notice(repid, notice)
        if repid and notice.kind in ("checkpoint", "resume"):
            self._observe(repid, notice.kind, notice.message, {"epoch": notice.epoch})
        elif notice.kind in ("compile", "simpy"):
            self._context.log.info(notice.message)
        else:
            self._context.log.warning(about(repid, notice))

    def committed(self, replication: Replication) -> None:
        self._onward.committed(replication)
        repid, results = replication.repid, self._experiments[experiment_of(replication.repid)]
        progress = self._latest.pop(repid, Progress(0.0, 0))
        finished = replication.status == ExperimentStatus.FINISHED
        if finished:
            progress = Progress(results.experiment.duration, replication.events)
        if self._needs_progress(replication):
            self._log_progress(repid, progress)
        if finished:
            self._log_result(replication, results)
        else:
            self._log_failure(replication)

    def raise_failures(self) -> None:
        """Fails the step if a replication did not finish. Those that did stay materialized."""
        unfinished = self._unfinished
        if unfinished:
            raise dg.Failure(
                f"{len(unfinished):,} of the replications did not finish. {_explain(unfinished[0])}",
                metadata={"repids": [replication.repid for replication in unfinished[:_MOST_FAILURES]]},
            )

    def _partition_of(self, repid: str) -> str | None:
        return repid

    def _needs_progress(self, replication: Replication) -> bool:
        """Whether one that has ended is still owed an entry of progress."""
        return replication.repid not in self._reported

    def _log_result(self, replication: Replication, results: Analysis) -> None:
        self._context.log_event(self._materialization(replication, results))

    def _log_failure(self, replication: Replication) -> None:
        self._unfinished.append(replication)
        self._context.log.error(_explain(replication))
        if replication.error and len(self._unfinished) <= _MOST_FAILURES:
            error = replication.error
            self._observe(replication.repid, "failure", headline_of(error), describe_failure(error))

    def _log_progress(self, repid: str, progress: Progress) -> None:
        duration = self._experiments[experiment_of(repid)].experiment.duration
        share = min(progress.epoch / duration, 1.0)
        epoch, end = progress.epoch, duration
        if progress.clock is not None:
            epoch, end = progress.clock, progress.end or 0.0
        message = f"{share:.0%}, at epoch {epoch:g} of {end:g}."
        if not end:
            message = f"At epoch {epoch:g}."
        elif end == NO_DURATION:
            message = f"{share:.0%}."
        shown = {"progress": round(share, 3), "epoch": rounded(epoch), "events": progress.events}
        self._observe(repid, "progress", message, shown)
        self._reported.add(repid)
        self._quiet_since[repid] = time.monotonic()

    def _observe(self, repid: str, kind: str, message: str, metadata: Mapping[str, Any]) -> None:
        self._context.log_event(
            dg.AssetObservation(
                self._key,
                description=f"{repid}: {message}",
                partition=self._partition_of(repid),
                metadata={"repid": repid, "kind": kind, **metadata},
            )
        )

    def _materialization(self, replication: Replication, results: Analysis) -> dg.AssetMaterialization:
        metadata: dict[str, Any] = {
            "repid": replication.repid,
            "variant": replication.variant,
            "digest": replication.digest,
            "results": dg.MetadataValue.path(results.latest_folder),
            "events": replication.events,
            "cached": replication.cached,
            "resumed_from": replication.resumed_from,
        }
        for metric, value in replication.metrics.items():
            title = metric
            if metric in metadata:
                title = f"{metric}_metric"
            metadata[title] = value
            if not math.isfinite(value):  # The UI's API cannot carry such a number.
                metadata[title] = str(value)
        return dg.AssetMaterialization(
            self._key,
            # The UI cuts the middle out of a long partition key, which is where a sweep's variants differ.
            description=f"Replication {replication.repno} of {replication.variant}",
            partition=replication.repid,
            metadata=metadata,
            tags={
                "dagster/data_version": _data_version(replication, results),
                "dagster/data_version_is_user_provided": "true",
            },
        )


def _data_version(replication: Replication, results: Analysis) -> str:
    """The fingerprint, and with it the digest if the model used something that the fingerprint misses."""
    result = results.stored(replication)
    if result and not all(name.startswith("own ") for name in result.dependencies):
        return checksum(f"{replication.fingerprint} {replication.digest}".encode())
    return replication.fingerprint


def _explain(replication: Replication) -> str:
    return f"{replication.repid}: {replication.error or 'It was cancelled.'}"
