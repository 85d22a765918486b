"""The code location: `dagster dev -m disco_pipeline.definitions`."""

import dagster as dg

from disco_pipeline import jobs
from disco_pipeline.launch import launch, registered_experiments
from disco_pipeline.retention import clean_up, retention
from disco_pipeline.schedules import experiment_schedules
from disco_pipeline.sensors import experiment_files, finished_replications

defs = dg.Definitions.merge(
    jobs.pipeline,
    dg.Definitions(
        jobs=[launch, clean_up],
        sensors=[experiment_files, registered_experiments, finished_replications],
        schedules=[experiment_schedules, retention],
    ),
)
