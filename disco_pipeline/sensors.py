"""The sensors that take an experiment from a dropped file to its summary."""

import dagster as dg
import msgspec

from disco_assets.liveness import fail_dead_runs
from disco_assets.resource import Settings
from disco_core.errors import DiscoError
from disco_core.study.home.home import Home
from disco_pipeline.follow_up import Cursor, next_run, outdated_search
from disco_pipeline.jobs import optimize, simulate, summarize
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
    skip_reason = None
    if not changed:
        skip_reason = "\n".join(problems) or f"Nothing is new in {folder}."
    return dg.SensorResult(
        [dg.RunRequest(f"{each.name} {each.key}", {"experiment": each.file}) for each in changed],
        skip_reason=skip_reason,
        cursor=msgspec.json.encode(seen).decode(),
    )


@dg.sensor(
    jobs=[simulate, summarize, optimize],
    minimum_interval_seconds=TICK_S,
    default_status=dg.DefaultSensorStatus.RUNNING,
)
def finished_replications(
    context: dg.SensorEvaluationContext, home: dg.ResourceParam[Home]
) -> dg.SensorResult:
    """Once an experiment's runs have ended, asks for the batch that `precision` needs, or for the summary."""
    fail_dead_runs(context.instance)
    cursor, requests = Cursor.decode(context.cursor), []
    cursor.advance(context.instance)
    for name, ended in cursor.take_ready(context.instance, home):
        try:
            requests.append(outdated_search(context.instance, name, ended))
            requests.append(next_run(context.instance, home, name, ended))
        except DiscoError as error:
            context.log.warning(f"{name}: {error}")
    return dg.SensorResult(list(filter(None, requests)), cursor=msgspec.json.encode(cursor).decode())
