"""The code location: `dagster dev -m disco_pipeline.definitions`.

Dagster loads `location`, whose executor also serves runs that name assets and no job. A project merges
`defs`, which has no executor: Dagster would put the project's own assets under it.
"""

from functools import cache

import dagster as dg

from disco_pipeline import jobs
from disco_pipeline.launch import launch, registered_experiments
from disco_pipeline.retention import clean_up, retention
from disco_pipeline.schedules import experiment_schedules
from disco_pipeline.sensors import experiment_files, finished_replications


@cache
def _without_executor() -> dg.Definitions:
    return dg.Definitions.merge(
        jobs.pipeline,
        dg.Definitions(
            jobs=[launch, clean_up],
            sensors=[experiment_files, registered_experiments, finished_replications],
            schedules=[experiment_schedules, retention],
        ),
    )


location = dg.Definitions.merge(_without_executor(), dg.Definitions(executor=jobs.EXECUTOR))


def __getattr__(name: str) -> dg.Definitions:
    # As a variable, `defs` would be a second Definitions here, which Dagster refuses to choose among.
    if name != "defs":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _without_executor()
