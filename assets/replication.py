"""The `replication` asset."""

from collections.abc import Iterator

import dagster as dg
from pydantic import Field

from disco_assets.event_log import EventLog
from disco_assets.inputs import partitioning
from disco_assets.liveness import POOL, pool_slot
from disco_assets.partitions import by_repid, grouped
from disco_assets.resource import RunHome, Settings, is_forced
from disco_core.experiment.backend_names import BACKENDS, open_backend
from disco_core.experiment.listener import Listener
from disco_core.experiment.running import run_plan
from disco_core.replication.progress import Notice
from disco_core.study.home.home import Home

WAITING = Notice("queued", f'Waiting for another run to leave the pool "{POOL}".')


class RunOptions(dg.Config):
    """How to run replications. None of this changes their results."""

    jobs: int | None = Field(
        default=None, ge=1, description="Replications at once. By default DISCO_JOBS, or else CPUs / workers."
    )
    backend: str | None = Field(
        default=None, description=f"One of {', '.join(BACKENDS)}. By default DISCO_BACKEND, or else process."
    )
    force: bool = Field(
        default=False, description="Ignore cached results and checkpoints. A re-execution still resumes."
    )


@dg.asset(
    deps=[partitioning],
    partitions_def=by_repid,
    backfill_policy=dg.BackfillPolicy.single_run(),
    kinds={"python", "parquet"},
    pool=POOL,
    # An output would mark the whole range at once. The event log marks each repid as it finishes.
    output_required=False,
)
def replication(
    context: dg.AssetExecutionContext,
    config: RunOptions,
    home: dg.ResourceParam[Home],
    listener: dg.ResourceParam[Listener],
) -> Iterator[dg.Output[None]]:
    """One run of the simulation. A stored result is reused, and an interrupted run resumes its checkpoint."""
    home = run_home = RunHome.of(home)
    settings, log = Settings.load(), EventLog(context, context.asset_key, home, listener)
    jobs, is_retry = config.jobs or settings.jobs, bool(context.run.parent_run_id)
    force = is_forced(context.run)

    def wait() -> None:
        log.notice(None, WAITING)
        run_home.preparations.clear()  # The files may be edited meanwhile.

    with (
        pool_slot(context.instance, home.path / "pool", on_wait=wait),
        open_backend(config.backend or settings.backend, home) as backend,
    ):
        for name, repids in grouped(context.partition_keys).items():
            plan = home.prepared(name, context.run).plan
            home.results[name] = run_plan(
                plan, home, backend, repids, jobs=jobs, force=force, is_retry=is_retry, listener=log
            )
    log.raise_failures()
    yield from ()
