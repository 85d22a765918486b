"""Removing what has not been used for DISCO_RETENTION_DAYS. Without that setting nothing is removed."""

import time
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import quote

import dagster as dg

from disco_assets import reports
from disco_assets.partitions import drop_cleaned_keys
from disco_assets.resource import HomeResource, Settings
from disco_core.errors import DiscoError
from disco_core.experiment.cleaning import clean
from disco_core.experiment.dispatch.control import live_runs
from disco_core.storage.cache import prune_cache
from disco_core.storage.locks import locked
from disco_core.study.home.holds import live_holds
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import load_plan, planned_at
from disco_pipeline.jobs import EXECUTOR

_ENDED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
_RUNS_AT_ONCE = 100
_UNSET = "DISCO_RETENTION_DAYS is not set, so everything is kept."


@dg.op
def remove_expired(context: dg.OpExecutionContext, home: dg.ResourceParam[Home]) -> None:
    """Removes old runs and their reports, and experiments that have no schedule and have not run lately."""
    days = Settings.load().retention_days
    if not days:
        raise dg.Failure(_UNSET)
    cutoff = time.time() - days * 86_400
    with locked(home.lock):
        held = {each.experiment for each in live_holds(home)}
    expired = [name for name in home.experiments() if name not in held and _is_expired(home, name, cutoff)]
    results = clean(home, expired)
    drop_cleaned_keys(context.instance, home)
    for name in home.experiments():
        for report in reports.folder(home, name).glob("*.html"):
            if reports.locate(home, f"/{quote(name)}/{report.name}") and report.stat().st_mtime < cutoff:
                reports.remove(home, report)
    runs = _delete_runs(context.instance, cutoff)
    prune_cache()
    context.add_output_metadata({"experiments": expired, "results": results, "runs": runs})


def _is_expired(home: Home, name: str, cutoff: float) -> bool:
    with suppress(DiscoError):
        is_idle = planned_at(home, name) < cutoff and not live_runs(home, name)
        return is_idle and not load_plan(home, name).experiment.schedule
    return False


def _delete_runs(instance: dg.DagsterInstance, cutoff: float) -> int:
    old, count = dg.RunsFilter(statuses=_ENDED, updated_before=datetime.fromtimestamp(cutoff, UTC)), 0
    while True:
        records = instance.get_run_records(old, limit=_RUNS_AT_ONCE)
        if not records:
            return count
        for record in records:
            instance.delete_run(record.dagster_run.run_id)
        count += len(records)


@dg.job(resource_defs={"home": HomeResource()}, executor_def=EXECUTOR)
def clean_up() -> None:
    """Removes what is older than DISCO_RETENTION_DAYS."""
    remove_expired()


@dg.schedule(
    job=clean_up,
    cron_schedule="17 3 * * *",
    execution_timezone="UTC",
    default_status=dg.DefaultScheduleStatus.RUNNING,
)
def retention() -> dg.RunRequest | dg.SkipReason:
    """Cleans up each night, if DISCO_RETENTION_DAYS is set."""
    if Settings.load().retention_days:
        return dg.RunRequest()
    return dg.SkipReason(_UNSET)
