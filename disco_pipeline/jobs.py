"""The asset jobs, and running them in this process until an experiment is done."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg

from disco_assets.inputs import partitioning, scenario
from disco_assets.optimization import optimization
from disco_assets.partitions import further_repids, range_tags, register
from disco_assets.replication import RunOptions, replication
from disco_assets.resource import HomeResource, RunHome, lend
from disco_assets.summary import summary
from disco_core.experiment.listener import Listener
from disco_core.storage.locks import locked
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.definition import Experiment

# The engine starts its own workers. A process for each step would cost seconds, and outlive a killed run.
EXECUTOR = dg.in_process_executor

_asset_job = partial(dg.define_asset_job, executor_def=EXECUTOR)
simulate = _asset_job(
    "simulate", [scenario, partitioning, replication], description="Runs a range of registered repids."
)
summarize = _asset_job("summarize", [summary], description="Builds an experiment's summary.")
optimize = _asset_job("optimize", [optimization], description="Searches for the best setting.")

pipeline = dg.Definitions(
    assets=[scenario, partitioning, replication, summary, optimization],
    jobs=[simulate, summarize, optimize],
    resources={"home": HomeResource(), "listener": Listener()},
)

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def simulation_config(options: RunOptions, asset: dg.AssetsDefinition = replication) -> dict[str, Any]:
    config = options.model_dump(include=set(RunOptions.model_fields), exclude_defaults=True)
    if not config:
        return {}
    return {"ops": {asset.op.name: {"config": config}}}


def command_lock(home: Home, name: str) -> Path:
    """Held while a command sees the experiment through, so that sensors and other commands keep out."""
    return home.path / "commands" / name


def materialize(
    instance: dg.DagsterInstance, home: Home, experiment: Experiment, options: RunOptions, listener: Listener
) -> Analysis:
    """Runs the experiment with no daemon: one run, one more each time `precision` asks, and the summary.

    Failed replications and missed expectations are in the results. Anything else is raised.
    """
    home, witnessed = RunHome(home.path), list[tuple[Analysis, range]]()
    lent = dg.ResourceDefinition(lambda context: (yield from lend(home, context)))

    def execute(job: str, config: dict[str, Any], **target: Any) -> None:
        with suppress(dg.Failure):
            pipeline.resolve_job_def(job).execute_in_process(
                config | _QUIET,
                instance=instance,
                resources={"home": lent, "listener": listener},
                **target,
            )

    with locked(command_lock(home, experiment.name)):
        done, repids = 0, register(instance, home, experiment, options.force)
        while repids:
            execute(simulate.name, simulation_config(options), tags=range_tags(repids[0], repids[-1]))
            results = home.results[experiment.name]
            variants = len(experiment.variants)
            witnessed.append((results, range(done // variants, (done + len(repids)) // variants)))
            done += len(repids)
            repids = further_repids(instance, results, done)
        try:
            execute(summarize.name, {}, partition_key=experiment.name)
        except dg.DagsterError:  # A blocking check fails with an error that has no public name.
            if is_success(results):
                raise
    for earlier, repnos in witnessed[:-1]:
        results.take_over(earlier, repnos)
    return results


def search(instance: dg.DagsterInstance, home: Home, name: str, options: RunOptions) -> bool:
    """Materializes a registered experiment's `optimization` with no daemon. False if that fails."""
    job, config = pipeline.resolve_job_def(optimize.name), simulation_config(options, optimization)
    lent = dg.ResourceDefinition(lambda context: (yield from lend(home, context)))
    return job.execute_in_process(
        config | _QUIET, instance, name, raise_on_error=False, resources={"home": lent}
    ).success


def is_success(results: Analysis) -> bool:
    """Whether every replication finished, and every mean is as the experiment expects."""
    as_expected = all(expectation.met for expectation in results.expectations)
    return results.status == ExperimentStatus.FINISHED and as_expected
