"""What Dagster's event log says of a study's assets."""

from typing import Any

import dagster as dg

VERSION_TAG = "dagster/data_version"


def sibling(context: dg.AssetExecutionContext, name: str) -> dg.AssetKey:
    """The key of another of the study's assets. The project may have put a prefix before them all."""
    own = min(context.assets_def.keys_by_output_name.values())
    return dg.AssetKey([*own.path[:-1], name])


def latest_records(
    instance: dg.DagsterInstance, key: dg.AssetKey, partition: str | None, count: int
) -> list[dg.EventLogRecord]:
    """The latest materializations of an asset, or of one of its partitions. The last comes first."""
    wanted = dg.AssetRecordsFilter(key)
    if partition:
        wanted = dg.AssetRecordsFilter(key, asset_partitions=[partition])
    return list(instance.fetch_materializations(wanted, limit=count).records)


def latest_record(
    instance: dg.DagsterInstance, key: dg.AssetKey, partition: str | None = None
) -> dg.EventLogRecord | None:
    """The latest materialization of an asset, or of one of its partitions."""
    return next(iter(latest_records(instance, key, partition, 1)), None)


def value_in(record: dg.EventLogRecord, name: str) -> Any:
    """An entry of a materialization's metadata. None if it has no such entry."""
    made = record.asset_materialization
    if made is None or name not in made.metadata:
        return None
    return made.metadata[name].value


def version_in(record: dg.EventLogRecord) -> str | None:
    """The data version of a materialization or an observation, if it has one."""
    event = record.asset_materialization or record.asset_observation
    if event is None or not event.tags:
        return None
    return event.tags.get(VERSION_TAG)


def latest_version(instance: dg.DagsterInstance, key: dg.AssetKey, partition: str | None) -> str:
    """That of the partition, if the asset has it. One that Dagster observes has it in an observation."""
    record = latest_record(instance, key, partition) or latest_record(instance, key)
    if record:
        return version_in(record) or str(record.storage_id)
    for observed in instance.fetch_observations(key, limit=1).records:
        return version_in(observed) or str(observed.storage_id)
    return ""


def run_planned_after(
    instance: dg.DagsterInstance, key: dg.AssetKey, partition: str | None, record: dg.EventLogRecord | None
) -> dg.DagsterRun | None:
    """The latest run that set out to materialize the asset, unless it began before that record."""
    planned = instance.get_latest_planned_materialization_info(key, partition)
    if planned is None:
        return None
    if record and planned.storage_id < record.storage_id:
        return None
    return instance.get_run_by_id(planned.run_id)


def was_cancelled(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """A run whose step fails as it stops may end as a failure, so the request counts too."""
    if run.status == dg.DagsterRunStatus.CANCELED:
        return True
    return bool(instance.all_logs(run.run_id, of_type=dg.DagsterEventType.RUN_CANCELING))
