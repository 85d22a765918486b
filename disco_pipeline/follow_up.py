"""What follows a run that has ended: more replications, or the summary.

A tick reads only the runs that have ended since the last, so it costs the same in a home of any age.
"""

import time
from collections.abc import Iterator
from typing import Final, NamedTuple

import dagster as dg
import msgspec

from disco_assets.optimization import optimization
from disco_assets.partitions import (
    EXPERIMENT_TAG,
    FAILED_RUN_TAG,
    FIRST_TAG,
    LAST_TAG,
    PARTITION_TAG,
    further_repids,
    grouped,
    range_tags,
    repids_of,
)
from disco_assets.resource import LAUNCH_TAG
from disco_assets.summary import summary
from disco_core.experiment.dispatch.control import live_runs
from disco_core.storage.locks import is_locked
from disco_core.study.analysis.loading import current_results, read_back
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.claims import ORPHANED
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import experiment_of
from disco_pipeline.jobs import command_lock, optimize, simulate, summarize
from disco_pipeline.launch import launch

_ENDINGS: Final = (
    dg.DagsterEventType.RUN_SUCCESS,
    dg.DagsterEventType.RUN_FAILURE,
    dg.DagsterEventType.RUN_CANCELED,
)
_STATUS = dg.DagsterRunStatus
UNDER_WAY = [_STATUS.QUEUED, _STATUS.STARTING, _STATUS.STARTED, _STATUS.CANCELING]
_RUNS_AT_ONCE = 200
_RETRY_WAIT_S = 20
_RETRY_TAG, _REMINDED_TAG = "dagster/auto_retry_run_id", ".dagster/disco_reminded"


class Ending(NamedTuple):
    time: float
    run_id: str


class Cursor(msgspec.Struct):
    """The last event seen of each kind, and by experiment the latest ending that is still to follow up."""

    seen_events: dict[str, int] = {}
    open_endings: dict[str, Ending] = {}

    @classmethod
    def decode(cls, text: str | None) -> "Cursor":
        try:
            return msgspec.json.decode(text or "{}", type=cls)
        except msgspec.DecodeError:  # Going over old runs again asks for nothing that is there.
            return cls()

    def advance(self, instance: dg.DagsterInstance) -> None:
        """Takes in the runs that have ended since."""
        for kind in _ENDINGS:
            since = dg.RunStatusChangeRecordsFilter(kind, after_storage_id=self.seen_events.get(kind.value))
            for event in instance.fetch_run_status_changes(since, _RUNS_AT_ONCE, ascending=True).records:
                self.seen_events[kind.value] = event.storage_id
                run, ending = instance.get_run_by_id(event.run_id), Ending(event.timestamp, event.run_id)
                # A launch that succeeds starts its own run.
                if run and (run.job_name != launch.name or kind == dg.DagsterEventType.RUN_FAILURE):
                    for name in _experiments(instance, run):
                        self.open_endings[name] = max(ending, self.open_endings.get(name, ending))

    def take_ready(self, instance: dg.DagsterInstance, home: Home) -> Iterator[tuple[str, dg.DagsterRun]]:
        """Each experiment that nobody is working on, with its last run, if no summary came after that."""
        if not self.open_endings:
            return
        under_way = [each.dagster_run for each in instance.get_run_records(dg.RunsFilter(statuses=UNDER_WAY))]
        busy = {name for run in under_way for name in _experiments(instance, run)}
        for name, ending in list(self.open_endings.items()):
            if name in busy or live_runs(home, name) or is_locked(command_lock(home, name)):
                continue
            run = instance.get_run_by_id(ending.run_id)
            if run and _awaits_retry(instance, run, ending):
                continue
            del self.open_endings[name]
            if run and home.has_experiment(name) and not _is_superseded(instance, name, run, ending):
                yield name, run


def next_run(
    instance: dg.DagsterInstance, home: Home, name: str, ended: dg.DagsterRun
) -> dg.RunRequest | None:
    """The batch that `precision` needs, or the summary. An old summary never stays green after a failure."""
    results = current_results(name, home)
    tags = {tag: value for tag, value in ended.tags.items() if tag == LAUNCH_TAG}
    run_key = f"{name} {ended.run_id}"
    unfinished = results.replications.unfinished()
    start = _next_position(results, ended)
    if start is not None:
        repids = further_repids(instance, results, start)
        config = None
        if ended.job_name == simulate.name:
            config = ended.run_config
        tags |= range_tags(repids[0], repids[-1])
        return dg.RunRequest(run_key, config, tags, job_name=simulate.name)
    if ended.is_failure and (ended.job_name == launch.name or not any(each.failure for each in unfinished)):
        tags[FAILED_RUN_TAG] = ended.run_id
    # Results that were stale as soon as they came get a summary too, which then says so.
    if _is_all_in(results) or _has(instance, summary, name) or _is_all_in(read_back(Analysis, name, home)):
        return dg.RunRequest(run_key, tags=tags, job_name=summarize.name, partition_key=name)
    return None


def outdated_search(instance: dg.DagsterInstance, name: str, ended: dg.DagsterRun) -> dg.RunRequest | None:
    """After a launch that failed, the run that turns an old optimum red."""
    if ended.job_name != launch.name or not _has(instance, optimization, name):
        return None
    tags = {FAILED_RUN_TAG: ended.run_id}
    return dg.RunRequest(
        f"{name} {ended.run_id} search", tags=tags, job_name=optimize.name, partition_key=name
    )


def _next_position(results: Analysis, ended: dg.DagsterRun) -> int | None:
    """Where in the schedule the next batch starts. Each lies beyond the last, so they come to an end."""
    experiment, replications = results.experiment, results.replications
    start = next((n for n, each in enumerate(replications) if not _is_in(each)), len(replications))
    if results.complete and start == len(replications):
        return None
    last = ended.tags.get(LAST_TAG) or ended.tags.get(PARTITION_TAG)
    has_done_its_part = any(each.repid == last for each in replications[:start])
    has_the_least = start >= experiment.replications * len(experiment.variants)
    is_sound = ended.is_success or (ended.is_failure and any(each.failure for each in replications[:start]))
    if has_done_its_part and has_the_least and is_sound:
        return start
    return None


def _is_all_in(results: Analysis) -> bool:
    return results.complete and all(map(_is_in, results.replications.unfinished()))


def _is_in(replication: Replication) -> bool:
    """Whether it has finished or failed for good, as opposed to waiting for a run or a resume."""
    return bool(replication.digest or replication.failure) and replication.error != ORPHANED.error


def _experiments(instance: dg.DagsterInstance, run: dg.DagsterRun) -> set[str]:
    """Those that a run simulates or launches."""
    if run.job_name == launch.name:
        return {value for tag, value in run.tags.items() if tag == EXPERIMENT_TAG}
    ends = (run.tags.get(tag, "") for tag in (FIRST_TAG, LAST_TAG, PARTITION_TAG))
    names = {experiment_of(key) for key in ends if "." in key}
    if len(names) > 1:
        names.update(grouped(repids_of(instance, run)))
    return names


def _awaits_retry(instance: dg.DagsterInstance, run: dg.DagsterRun, ending: Ending) -> bool:
    """Reports a failure once more if its retry is overdue.

    Dagster logs a failure before it marks the run. If its daemon looks in between, it never retries.
    """
    if run.tags.get("dagster/will_retry") != "true" or _RETRY_TAG in run.tags:
        return False
    if time.time() - ending.time < _RETRY_WAIT_S:
        return True
    if _REMINDED_TAG in run.tags:
        return False
    instance.add_run_tags(run.run_id, {_REMINDED_TAG: "true"})
    instance.report_run_failed(run, "The run has failed, and its retry is overdue.")
    return True


def _is_superseded(instance: dg.DagsterInstance, name: str, run: dg.DagsterRun, ending: Ending) -> bool:
    if _RETRY_TAG in run.tags:
        return True
    summaries = dg.RunsFilter(job_name=summarize.name, tags={PARTITION_TAG: name})
    if any((each.start_time or 0) >= ending.time for each in instance.get_run_records(summaries, limit=1)):
        return True
    return _has(instance, summary, name, after=ending.time)


def _has(
    instance: dg.DagsterInstance, asset: dg.AssetsDefinition, name: str, after: float | None = None
) -> bool:
    wanted = dg.AssetRecordsFilter(asset.key, asset_partitions=[name], after_timestamp=after)
    return bool(instance.fetch_materializations(wanted, limit=1).records)
