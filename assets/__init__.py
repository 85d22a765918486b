"""disco's Dagster assets: scenario → partitioning → replication → summary, and optimization."""

import warnings

# Range runs and partitioned checks are relied on knowingly, and no user can act on these notes.
warnings.filterwarnings("ignore", "Parameter `backfill_policy` of function `asset` is currently in beta")
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec")
