"""The code location: `dagster dev -m disco_pipeline.definitions`."""

import dagster as dg

from disco_pipeline.jobs import pipeline

defs = dg.Definitions.merge(pipeline)
