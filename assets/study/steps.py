"""What each asset of a study does."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import dagster as dg

from disco_assets import inputs, optimization, summary
from disco_assets.failures import explained, failure
from disco_assets.metadata import paragraphs, table
from disco_assets.partitions import first_repids, further_repids
from disco_assets.replication import RunOptions
from disco_assets.resource import Settings
from disco_assets.study.frames import downstream_frame, optimum_frame, upstream_table
from disco_assets.study.logs import CompletionLog, DeferringLog, StudyLog
from disco_assets.study.study import VERSION_TAG, Handover, Study, latest_record, sibling
from disco_core.errors import DiscoError
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.running import run_plan
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.launch import new_id
from disco_core.study.plan.stages import adopt_launch, check_scenarios
from disco_core.study.report.notebook import Results

VIEWS = (
    "summary",
    "by_vertex",
    "comparison",
    "by_replication",
    "by_target",
    "by_risk",
    "over_time",
    "validation",
)
"""The methods of `Results` that can be assets."""

_Context = dg.AssetExecutionContext


def read_scenario(
    study: Study, context: _Context, values: Mapping[str, tuple[dg.AssetKey, Any]]
) -> Iterator[Any]:
    """Reads the tables, checks them and stores them. `values` has each upstream table's asset and value."""
    origins = {name: key.to_user_string() for name, (key, _) in values.items()}
    try:
        home = study.home()
        tables = {name: upstream_table(name, origins[name], value) for name, (_, value) in values.items()}
        experiment = study.bind(context, home, tables)
        checked = check_scenarios(experiment, home)
    except DiscoError as error:
        yield from summary.selected(context, [inputs.invalid(error)])
        raise failure(context, str(error), tables=origins) from None
    baseline = experiment.variants[0]
    rows = [{"table": name, "asset": origins[name], "rows": len(tables[name])} for name in tables]
    metadata = {
        **inputs.scenario_metadata(checked.scenarios[baseline.name]),
        "warnings": paragraphs(checked.warnings),
        "tables": table(rows),
        "source": baseline.scenario,
        "launch": new_id(),
    }
    # The model may read what such an asset writes, in ways that show only as it runs.
    others = set(context.assets_def.dependency_keys) - {key for key, _ in values.values()}
    versions = [checked.version, *(_latest_version(context, key) for key in sorted(others))]
    yield dg.MaterializeResult(
        metadata=metadata, data_version=dg.DataVersion(checksum(" ".join(versions).encode()))
    )
    yield from summary.selected(context, [dg.AssetCheckResult(check_name="valid", passed=True)])


def place_nodes(study: Study, context: _Context) -> Iterator[Any]:
    """Partitions each variant's scenario, and adds the repids."""
    with explained(context):
        home, handover = study.home(), study.handover(context)
        plan, sources, _ = study.prepare(context, home, handover)
        metadata = inputs.partitioning_metadata(sources[plan.experiment.variants[0].name])
        if not study.as_of:
            repids = first_repids(context.instance, home, plan.experiment, study.repids)
            metadata["repids"] = f"{repids[0]}...{repids[-1]}"
    yield dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(handover.version))
    yield inputs.balanced(sources.values())


def replicate(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Runs the step's repids. If none is missing then, it goes on as `precision` asks."""
    repids = None
    if context.has_partition_key or context.has_partition_key_range:
        repids = context.partition_keys
    with explained(context):
        home, handover = study.home(), study.handover(context)
        if not _is_followed(context):
            log = StudyLog(context, home, None)
            _run(study, context, config, log, home, repids, handover)
            log.raise_failures()
            return
        deferring = DeferringLog(context, home)
        try:
            _run(study, context, config, deferring, home, repids, handover)
            deferring.raise_failures()
        except BaseException:
            for materialization in deferring.held:
                context.log_event(materialization)
            raise
    yield dg.MaterializeResult()
    yield from deferring.held


def replicate_day(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Runs all the replications of the step's day."""
    with explained(context):
        home = study.home()
        log = StudyLog(context, home, study.day(context))
        results = _run(study, context, config, log, home, None, study.handover(context))
    log.raise_failures()
    metadata: dict[str, Any] = {
        "replications": results.finished_count,
        "cached": sum(each.cached for each in results.replications),
        "results": dg.MetadataValue.path(results.latest_folder),
    }
    yield dg.MaterializeResult(metadata=metadata, data_version=summary.version_of(results))


def summarize(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Runs what is missing, and gives each selected view and recorded table of the same results."""
    key = sibling(context, "summary")
    try:
        home = study.home()
        log = CompletionLog(context, home, study.day(context))
        run_all = partial(_run, study, context, config, log, home, None)
        results = study.on_latest(context, run_all)
        if summary.staleness_of(results):  # A file that the model reads has changed under it.
            results = study.on_latest(context, run_all)
    except DiscoError as error:
        yield from summary.selected(context, [summary.current(key, str(error))])
        raise failure(context, str(error)) from None
    yield from summary.refuse_unless_whole(
        context, key, results, summary.staleness_of(results), results.report
    )
    version, tags = summary.version_of(results), _provenance(context)

    def output(output_name: str, frame: Any, metadata: dict[str, Any]) -> dg.Output[Any]:
        value = downstream_frame(frame, study.start(context), study.frames)
        return dg.Output(value, output_name, metadata | {"dagster/row_count": len(frame)}, version, tags=tags)

    wanted = {each: name for name, each in context.assets_def.keys_by_output_name.items()}
    if key in context.selected_asset_keys:
        yield output(wanted[key], results.summary(), summary.metadata_of(results, results.report))
    yield from summary.verdicts(context, key, results)
    for other in sorted(context.selected_asset_keys - {key}):
        try:
            frame = _frame_of(results, other.path[-1])
        except DiscoError as error:
            raise dg.Failure(f"{other.to_user_string()}: {error}") from None
        yield output(wanted[other], frame, {})


def search(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Searches as the `optimize` section asks."""
    options = study.options_for(context, config)

    def work(handover: Handover) -> tuple[Optimum, dict[str, Any]]:
        experiment = study.experiment(context, home, handover)
        with locked(home.path / "searches" / experiment.name):
            return optimization.search(context, experiment, home, options, force=options.force)

    with explained(context):
        home = study.home()
        optimum, metadata = study.on_latest(context, work)
    frame = downstream_frame(optimum_frame(optimum), study.start(context), study.frames)
    yield dg.Output(frame, metadata=metadata, data_version=optimization.version_of(optimum))
    yield from optimization.verdicts(context, optimum)


def _run(
    study: Study,
    context: _Context,
    config: RunOptions,
    log: StudyLog,
    home: Home,
    repids: Sequence[str] | None,
    handover: Handover,
) -> Results:
    """Runs those repids, or all."""
    options = study.options_for(context, config)
    settings = Settings.load(backend=options.backend, jobs=options.jobs)
    plan = study.prepare(context, home, handover).plan
    done = 0
    with open_backend(settings.backend, home) as backend:
        while True:
            adopt_launch(home, plan, handover.launch)
            results = run_plan(
                plan, home, backend, repids, jobs=settings.jobs, force=options.force, listener=log
            )
            if study.as_of or results.replications.unfinished() or len(results.replications) <= done:
                return results
            done = len(results.replications)
            repids = further_repids(context.instance, results, done, study.repids)
            if not repids:
                return results


def _is_followed(context: _Context) -> bool:
    """Whether a later step of the run depends on this one. Dagster skips that unless this has an output."""
    assets = context.job_def.asset_layer
    return not assets.get(context.asset_key).child_keys.isdisjoint(assets.selected_asset_keys)


def _frame_of(results: Results, name: str) -> Any:
    if name in VIEWS:
        return getattr(results, name)()
    return results.table(name)


def _provenance(context: _Context) -> dict[str, str]:
    """Dagster looks at `replication` before the step, and would call it unsynced by its own replications."""
    key = sibling(context, "replication")
    record = latest_record(context.instance, key)
    if record is None:
        return {}
    return {f"dagster/input_event_pointer/{key.to_user_string()}": str(record.storage_id)}


def _latest_version(context: _Context, key: dg.AssetKey) -> str:
    """An asset that Dagster only observes has its version in an observation."""
    record = latest_record(context.instance, key)
    records = [*filter(None, [record]), *context.instance.fetch_observations(key, limit=1).records]
    for each in records:
        event = each.asset_materialization or each.asset_observation
        if event:
            return (event.tags or {}).get(VERSION_TAG, str(each.storage_id))
    return ""
