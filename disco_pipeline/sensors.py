"""The sensors that take an experiment from a dropped file to its summary."""

import dagster as dg
import msgspec

from disco_assets.liveness import fail_dead_runs
from disco_assets.partitions import EXPERIMENT_TAG, add_repids, grouped, range_tags
from disco_assets.replication import replication
from disco_assets.resource import Settings
from disco_assets.summary import summary
from disco_core.analysis.results import current_results
from disco_core.analysis.rounds import Replication
from disco_core.errors import DiscoError
from disco_core.experiment.control import live_runs
from disco_core.home.claims import ORPHANED
from disco_core.home.home import Home
from disco_core.storage.locks import is_locked
from disco_pipeline.jobs import command_lock, simulate, summarize
from disco_pipeline.launch import TICK_S, launch
from disco_pipeline.watch import Version, scan


@dg.sensor(job=launch, minimum_interval_seconds=TICK_S, default_status=dg.DefaultSensorStatus.RUNNING)
def experiment_files(context: dg.SensorEvaluationContext, home: dg.ResourceParam[Home]) -> dg.SensorResult:
    """Launches each experiment in the watched folder when it is new, and when its inputs change."""
    folder = Settings.load().watch or home.path / "inbox"
    seen = msgspec.json.decode(context.cursor or "{}", type=dict[str, Version])
    changed, problems = scan(folder, home, seen)
    for problem in problems:
        context.log.warning(problem)
    return dg.SensorResult(
        [
            dg.RunRequest(f"{each.name} {seen[each.name].stamp}", {"experiment": each.file})
            for each in changed
        ],
        skip_reason=None if changed else "\n".join(problems) or f"Nothing is new in {folder}.",
        cursor=msgspec.json.encode(seen).decode(),
    )


@dg.sensor(
    jobs=[simulate, summarize], minimum_interval_seconds=TICK_S, default_status=dg.DefaultSensorStatus.RUNNING
)
def finished_replications(
    context: dg.SensorEvaluationContext, home: dg.ResourceParam[Home]
) -> dg.SensorResult:
    """Once an experiment's replications are in, asks for those that `precision` needs, or for the summary."""
    fail_dead_runs(context.instance)
    handled, requests = msgspec.json.decode(context.cursor or "{}", type=dict[str, int]), []
    replications, summaries = (_latest_events(context.instance, asset) for asset in (replication, summary))
    for name, repids in grouped(replications).items():
        event = max(replications[repid] for repid in repids)
        is_news = event > max(handled.get(name, 0), summaries.get(name, 0))
        if is_news and not (live_runs(home, name) or is_locked(command_lock(home, name))):
            handled[name] = event
            try:
                if request := _next_run(context.instance, home, name, run_key=f"{name} {event}"):
                    requests.append(request)
            except DiscoError as error:
                context.log.warning(f"{name}: {error}")
    return dg.SensorResult(requests, cursor=msgspec.json.encode(handled).decode())


def _latest_events(instance: dg.DagsterInstance, asset: dg.AssetsDefinition) -> dict[str, int]:
    """The id of each partition's last materialization. Ids grow with time."""
    kind = dg.DagsterEventType.ASSET_MATERIALIZATION
    return dict(instance.get_latest_storage_id_by_partition(asset.key, kind))


def _next_run(instance: dg.DagsterInstance, home: Home, name: str, run_key: str) -> dg.RunRequest | None:
    results = current_results(name, home)
    if not (results.finished() and all(map(_is_in, results.replications))):
        return None
    if results.complete:
        return dg.RunRequest(run_key, job_name=summarize.name, partition_key=name)
    repids = add_repids(instance, home, results.experiment, results.wanted)
    earlier = instance.get_runs(dg.RunsFilter(job_name=simulate.name, tags={EXPERIMENT_TAG: name}), limit=1)
    return dg.RunRequest(
        run_key,
        job_name=simulate.name,
        run_config=earlier[0].run_config if earlier else None,
        tags=range_tags(repids[len(results.replications)], repids[-1]),
    )


def _is_in(replication: Replication) -> bool:
    """Whether it has finished or failed for good, as opposed to waiting for a run or a resume."""
    return bool(replication.digest or replication.failure) and replication.error != ORPHANED.error
