"""Someone's Dagster project, with its runs and its automation carried out in this process."""

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from disco_assets.partitions import FIRST_TAG, LAST_TAG

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
AUTOMATED = {"dagster/auto_materialize": "true"}


def table_asset(name, data):
    """An asset whose value is whatever `data` then holds under its name."""
    return dg.asset(key=name.split("/"))(lambda: dg.Output(data[name]))


def unsynced(instance, defs, key, partition=None):
    """Why the UI would call an asset "Unsynced"."""
    resolver = CachingStaleStatusResolver(
        instance, defs.resolve_asset_graph(), LoadingContextForTest(instance)
    )
    return [cause.reason for cause in resolver.get_stale_causes(dg.AssetKey.from_user_string(key), partition)]


class Project:
    def __init__(self, instance, *assets, io_manager=None):
        resources = {"io_manager": io_manager or dg.FilesystemIOManager(base_dir="values")}
        self.instance, self.defs, self.cursor = instance, dg.Definitions(assets, resources=resources), None

    def run(self, *selection, **target):
        graph = self.defs.resolve_asset_graph()
        keys = dg.AssetSelection.from_coercible(list(selection)).resolve(graph)
        job = self.defs.resolve_implicit_global_asset_job_def()
        return job.execute_in_process(
            QUIET, self.instance, asset_selection=list(keys), raise_on_error=False, **target
        )

    def repids(self, study):
        asset = self.defs.resolve_asset_graph().get(dg.AssetKey.from_user_string(f"{study}/replication"))
        return self.instance.get_dynamic_partitions(asset.partitions_def.name)

    def replicate(self, study):
        first, *_, last = self.repids(study)
        return self.run(f"{study}/replication", tags={FIRST_TAG: first, LAST_TAG: last})

    def summarize(self, study):
        """One run from the tables to the summary, which leaves `replication` out."""
        return self.run(f"*{study}/partitioning", f"{study}/summary")

    def value(self, key, partition=None):
        key = dg.AssetKey.from_user_string(key)
        return self.defs.load_asset_value(key, instance=self.instance, partition_key=partition)

    def unsynced(self, key, partition=None):
        return unsynced(self.instance, self.defs, key, partition)

    def error_of(self, ended):
        return ended.get_step_failure_events()[0].step_failure_data.error.message

    def settle(self):
        """Carries out what the conditions ask for until they rest. Returns the assets' names in each tick."""
        ticks, idle = [], 0
        for _ in range(20):
            result = dg.evaluate_automation_conditions(self.defs, self.instance, cursor=self.cursor)
            self.cursor = result.cursor
            keys = self.defs.resolve_asset_graph().toposorted_asset_keys
            asked = [key.to_user_string() for key in keys if result.get_num_requested(key)]
            self._carry_out(asked)
            idle += 1
            if asked:
                ticks.append(" ".join(sorted(key.rpartition("/")[2] for key in asked)))
                idle = 0
            if idle == 2:
                return ticks
        pytest.fail(f"The conditions never rest: {ticks}")

    def _carry_out(self, asked):
        ranged = [key for key in asked if key.endswith("/replication")]
        others = [key for key in asked if key not in ranged]
        if others:
            self.run(*others, tags=AUTOMATED)
        for key in ranged:
            self.replicate(key.removesuffix("/replication"))
