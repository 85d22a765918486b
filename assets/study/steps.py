"""What each asset of a study does."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from disco_assets import inputs, optimization, summary
from disco_assets.failures import explained, failure
from disco_assets.metadata import paragraphs, table
from disco_assets.partitions import first_repids, further_repids
from disco_assets.replication import RunOptions
from disco_assets.resource import Settings
from disco_assets.study.frames import downstream_frame, optimum_frame, upstream_table
from disco_assets.study.history import (
    latest_record,
    latest_version,
    run_planned_after,
    sibling,
    value_in,
    was_cancelled,
)
from disco_assets.study.logs import CompletionLog, DeferringLog, StudyLog
from disco_assets.study.renewal import made_from, next_version
from disco_assets.study.study import Handover, Study
from disco_core.errors import DiscoError, InputError
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.running import run_plan
from disco_core.replication.inputs import present_of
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

_AUTOMATION_TAGS = {"dagster/auto_materialize", "dagster/from_automation_condition"}

_Context = dg.AssetExecutionContext


def read_scenario(
    study: Study, context: _Context, values: Mapping[str, tuple[dg.AssetKey, Any]]
) -> Iterator[Any]:
    """Reads the tables, checks them and stores them. `values` has each upstream table's asset and value."""
    origins = {name: key.to_user_string() for name, (key, _) in values.items()}
    try:
        home = study.home()
        tables = {}
        for name, (key, value) in values.items():
            partitions = context.job_def.asset_layer.get(key).partitions_def
            tables[name] = upstream_table(name, origins[name], value, partitions)
        experiment = study.bind(context, home, tables)
        checked = check_scenarios(experiment, home)
    except DiscoError as error:
        yield from summary.selected(context, [inputs.invalid(error)])
        raise failure(context, str(error), tables=origins) from None
    baseline = experiment.variants[0]
    rows = [{"table": name, "asset": origins[name], "rows": len(tables[name])} for name in tables]
    upstream = set(context.assets_def.dependency_keys)
    # The model may read what such an asset writes, in ways that show only as it runs.
    others = upstream - {key for key, _ in values.values()}
    versions = [latest_version(context.instance, key, study.day(context)) for key in sorted(others)]
    content = checksum(" ".join([checked.version, *versions]).encode())
    version = next_version(study, context, content, present_of(home.blobs, checked.model))
    metadata = {
        **inputs.scenario_metadata(checked.scenarios[baseline.name]),
        "warnings": paragraphs(checked.warnings),
        "tables": table(rows),
        "source": baseline.scenario,
        "launch": new_id(),
        "named": dg.MetadataValue.json(study.tables),
        "upstream": dg.MetadataValue.json([list(key.path) for key in sorted(upstream)]),
        "content": content,
        "code": study.stamp(),
    }
    yield dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(version))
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

    def run_all(handover: Handover) -> tuple[Results, dict[str, Any]]:
        code = study.stamp()
        results = _run(study, context, config, log, home, None, handover)
        return results, made_from(handover, code, results)

    try:
        home = study.home()
        _respect_a_cancel(study, context)
        log = CompletionLog(context, home, study.day(context))
        results, basis = study.on_latest(context, run_all)
        if summary.staleness_of(results):  # A file that the model reads has changed under it.
            results, basis = study.on_latest(context, run_all)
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
        metadata = summary.metadata_of(results, results.report) | basis | _unread(study, context)
        yield output(wanted[key], results.summary(), metadata)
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
    metadata |= _unread(study, context)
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


def _respect_a_cancel(study: Study, context: _Context) -> None:
    """Raises InputError if automation would run the replications that someone has stopped.

    No condition can tell a cancelled run from a finished one. This way the summary turns red, too.
    """
    if _AUTOMATION_TAGS.isdisjoint(context.run.tags):
        return
    instance, day = context.instance, study.day(context)
    latest = latest_record(instance, sibling(context, "summary"), day)
    run = run_planned_after(instance, sibling(context, "replication"), day, latest)
    if run and was_cancelled(instance, run):
        raise InputError(
            f"The replications were cancelled in run {run.run_id}. To go on, materialize the summary by hand."
        )


def _unread(study: Study, context: _Context) -> dict[str, Any]:
    """Metadata that names the upstream assets which are newer than `scenario`, if any are.

    That is no failure: a study may read each night what is written each hour.
    """
    instance, key, day = context.instance, sibling(context, "scenario"), study.day(context)
    read = latest_record(instance, key, day)
    if read is None:
        return {}
    newer = []
    for upstream in map(dg.AssetKey, value_in(read, "upstream") or ()):
        record = latest_record(instance, upstream, day) or latest_record(instance, upstream)
        if record and record.storage_id > read.storage_id:
            newer.append(upstream.to_user_string())
    if not newer:
        return {}
    message = f"{', '.join(newer)} may have newer data. Materialize {key.to_user_string()} to read it."
    context.log.warning(message)
    return {"not_yet_read": paragraphs([message])}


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
