"""The pipeline as a code location, and merged into a project."""

import dagster as dg
import pytest
from dagster._core.workspace.autodiscovery import loadable_targets_from_loaded_module

from disco_pipeline import definitions


@dg.asset
def sales():
    return 1


def executor_of_assets(defs):
    return defs.resolve_implicit_global_asset_job_def().executor_def.name


@pytest.mark.parametrize("executor", [None, dg.multiprocess_executor])
def test_a_project_that_merges_it_keeps_its_executor(executor):
    own = dg.Definitions(assets=[sales], executor=executor)
    both = dg.Definitions.merge(own, definitions.defs)
    assert executor_of_assets(both) == executor_of_assets(own) != "in_process"
    assert {both.resolve_job_def(job.name).executor_def.name for job in both.jobs} == {"in_process"}


def test_as_a_code_location_it_runs_its_assets_in_one_process():
    (target,) = loadable_targets_from_loaded_module(definitions)
    assert executor_of_assets(target.target_definition) == "in_process"
