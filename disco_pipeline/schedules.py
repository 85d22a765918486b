"""The `schedule` of experiment files."""

import os
from collections.abc import Iterator
from datetime import datetime, timedelta

import dagster as dg
from croniter import croniter

from disco_assets.partitions import EXPERIMENT_TAG, EXPERIMENTS
from disco_core.errors import DiscoError
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import load_experiment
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
    instance = context.instance
    for name in sorted(set(instance.get_dynamic_partitions(EXPERIMENTS)) & set(home.experiments())):
        try:
            request = _request_if_due(context, home, load_plan(home, name).experiment)
        except (DiscoError, OSError, ValueError) as error:
            context.log.warning(f"{name}: {error}")
            continue
        if request:
            yield request


def _request_if_due(
    context: dg.ScheduleEvaluationContext, home: Home, experiment: Experiment
) -> dg.RunRequest | None:
    if not experiment.schedule:
        return None
    name, now = experiment.name, context.scheduled_execution_time
    due = croniter(experiment.schedule, now + timedelta(seconds=1)).get_prev(datetime)
    if due != now and planned_at(home, name) >= due.timestamp():
        return None
    if not _is_still_in_its_file(experiment):
        if due == now:
            context.log.warning(f'"{name}" is not launched, since it is no longer in {experiment.file}.')
        return None
    tags = {_DUE_TAG: f"{name} {due:%Y-%m-%d %H:%M}"}
    launched = dg.RunsFilter(tags=tags)
    # Launches that came faster than they end would pile up, and no summary would ever follow.
    busy = dg.RunsFilter(statuses=UNDER_WAY, tags={EXPERIMENT_TAG: name})
    if any(context.instance.get_run_records(each, 1) for each in (launched, busy)):
        return None
    config = {"experiment": experiment.file, **experiment.set_at_launch}
    return dg.RunRequest(run_key=name, run_config=config, tags=tags | {EXPERIMENT_TAG: name})


def _is_still_in_its_file(experiment: Experiment) -> bool:
    """A file that is broken counts: its launch fails, and says why."""
    if not os.path.isfile(experiment.file):
        return False
    try:
        return load_experiment(experiment.file).name == experiment.name
    except DiscoError:
        return True
