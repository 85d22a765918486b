"""The `schedule` of experiment files."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import dagster as dg
from croniter import croniter
from dagster._core.scheduler.instigation import TickStatus

from disco_assets.partitions import EXPERIMENTS
from disco_core.errors import DiscoError
from disco_core.home.home import Home
from disco_core.plan.plan import load_plan
from disco_pipeline.launch import launch


# A Dagster schedule for each experiment would appear only when someone reloads the code location.
@dg.schedule(
    job=launch,
    cron_schedule="* * * * *",
    execution_timezone="UTC",
    default_status=dg.DefaultScheduleStatus.RUNNING,
)
def experiment_schedules(
    context: dg.ScheduleEvaluationContext, home: dg.ResourceParam[Home]
) -> Iterator[dg.RunRequest]:
    """Launches each registered experiment whose `schedule`, in UTC, has come due since the last tick."""
    now = context.scheduled_execution_time
    since = _last_tick(context.instance) or now - timedelta(minutes=1)
    for name in sorted(set(context.instance.get_dynamic_partitions(EXPERIMENTS)) & set(home.experiments())):
        try:
            experiment = load_plan(home, name).experiment
            if experiment.schedule and croniter(experiment.schedule, since).get_next(datetime) <= now:
                yield dg.RunRequest(run_key=name, run_config={"experiment": experiment.file})
        except (DiscoError, ValueError) as error:
            context.log.warning(f"{name}: {error}")


def _last_tick(instance: dg.DagsterInstance) -> datetime | None:
    """A daemon that was down or late evaluates only the latest of the minutes that it missed."""
    done = [TickStatus.SUCCESS, TickStatus.SKIPPED]
    times = [
        datetime.fromtimestamp(tick.timestamp, UTC)
        for state in instance.all_instigator_state()
        if state.name == experiment_schedules.name
        for tick in instance.get_ticks(state.instigator_origin_id, state.selector_id, limit=1, statuses=done)
    ]
    return max(times, default=None)
