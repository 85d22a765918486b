"""The `schedule` of experiment files."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import dagster as dg
from croniter import croniter

from disco_assets.partitions import EXPERIMENT_TAG, EXPERIMENTS
from disco_core.errors import DiscoError
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import load_plan, planned_at
from disco_pipeline.follow_up import UNDER_WAY
from disco_pipeline.launch import launch

_DUE_TAG = "disco/due"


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
    """Launches each registered experiment whose `schedule`, in UTC, is due, or fell due with no daemon."""
    instance, now = context.instance, context.scheduled_execution_time
    for name in sorted(set(instance.get_dynamic_partitions(EXPERIMENTS)) & set(home.experiments())):
        try:
            experiment = load_plan(home, name).experiment
            if not experiment.schedule:
                continue
            due = croniter(experiment.schedule, now + timedelta(seconds=1)).get_prev(datetime)
            tags = {_DUE_TAG: f"{name} {due:%Y-%m-%d %H:%M}"}
            is_owed = due == now or planned_at(home, name) < due.timestamp()
            # Launches that came faster than they end would pile up, and no summary would ever follow.
            busy = dg.RunsFilter(statuses=UNDER_WAY, tags={EXPERIMENT_TAG: name})
            if is_owed and not any(
                instance.get_run_records(each, 1) for each in (dg.RunsFilter(tags=tags), busy)
            ):
                tags = tags | {EXPERIMENT_TAG: name}
                yield dg.RunRequest(run_key=name, run_config={"experiment": experiment.file}, tags=tags)
        except (DiscoError, OSError, ValueError) as error:
            context.log.warning(f"{name}: {error}")
