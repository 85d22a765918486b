"""The `schedule` of experiment files."""

from collections.abc import Iterator

import dagster as dg
from croniter import croniter

from disco_assets.partitions import EXPERIMENTS
from disco_core.errors import DiscoError
from disco_core.experiment.home import Home
from disco_core.experiment.plan import load_plan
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
    """Launches each registered experiment whose `schedule` names this minute, in UTC."""
    for name in sorted(set(context.instance.get_dynamic_partitions(EXPERIMENTS)) & set(home.experiments())):
        try:
            experiment = load_plan(home, name).experiment
            if experiment.schedule and croniter.match(experiment.schedule, context.scheduled_execution_time):
                yield dg.RunRequest(run_key=name, run_config={"experiment": experiment.file})
        except (DiscoError, ValueError) as error:
            context.log.warning(f"{name}: {error}")
