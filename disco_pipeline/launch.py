"""The `launch` job: from an experiment file to its runs, with no terminal."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import dagster as dg
from pydantic import Field

from disco_assets.optimization import optimization
from disco_assets.partitions import EXPERIMENT_TAG, range_tags, register
from disco_assets.replication import RunOptions
from disco_assets.resource import LAUNCH_TAG, HomeResource, RunHome, Settings
from disco_assets.summary import set_at_launch
from disco_core.errors import DiscoError, InputError
from disco_core.experiment.backend_names import require_backend
from disco_core.experiment.listener import Listener
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.overriding import load_for_launch
from disco_core.study.plan.plan import load_plan
from disco_pipeline.jobs import (
    EXECUTOR,
    is_success,
    materialize,
    optimize,
    search,
    simulate,
    simulation_config,
)

TICK_S = 3
"""The daemon visits sensors every 5 s. One that asked for as much would miss about every other visit."""

# The UI hides tags with this prefix.
_REQUEST_TAGS = {simulate.name: ".dagster/disco_request", optimize.name: ".dagster/disco_search"}


class LaunchConfig(RunOptions):
    """The experiment to run, and the options of `disco materialize`."""

    # With a default, the Launchpad opens with this line to fill in.
    experiment: str = Field(
        default="experiment.yaml",
        description="The path of an experiment file or its folder, where Dagster runs.",
    )
    workers: int | None = Field(
        default=None, ge=1, description="Processes in each replication, in place of the file's."
    )
    replications: int | None = Field(
        default=None, ge=1, description="Replications of each variant, in place of the file's."
    )
    params: dict[str, Any] | None = Field(
        default=None, description="Params and cells over the file's, such as {stations.desk.servers: 3}."
    )
    optimize: bool = Field(default=True, description="Also search, if the file has an optimize section.")


@dg.op
def register_experiment(
    context: dg.OpExecutionContext, config: LaunchConfig, home: dg.ResourceParam[Home]
) -> None:
    """Checks the experiment and adds its repids."""
    try:
        require_backend(Settings.load(backend=config.backend).backend)
    except InputError as error:
        raise dg.Failure(str(error)) from None
    try:
        experiment = load_for_launch(
            config.experiment, workers=config.workers, replications=config.replications, params=config.params
        )
        _warn_of_dropped_settings(context, home, experiment)
        if context.run.remote_job_origin:
            _hand_over(context, home, experiment, config)
        else:  # A command started this run, so there may be no daemon to take over.
            _see_through(context.instance, home, experiment, config)
    except dg.Failure:
        raise  # The runs of this launch have said why.
    except Exception as error:
        name = registered_name(home, config.experiment)
        if name:
            # With this tag, the failure reaches the experiment's summary.
            context.instance.add_run_tags(context.run.run_id, {EXPERIMENT_TAG: name})
        if isinstance(error, DiscoError):
            raise dg.Failure(str(error)) from None
        raise


def _warn_of_dropped_settings(context: dg.OpExecutionContext, home: Home, experiment: Experiment) -> None:
    with suppress(DiscoError):
        earlier = set_at_launch(load_plan(home, experiment.name).experiment)
        if earlier and not experiment.set_at_launch:
            context.log.warning(
                f"This launch goes by the file alone. The last had {earlier['set_at_launch']}."
            )


def _see_through(
    instance: dg.DagsterInstance, home: Home, experiment: Experiment, config: LaunchConfig
) -> None:
    results = materialize(instance, home, experiment, config, Listener())
    if experiment.optimize and config.optimize and not search(instance, home, experiment.name, config):
        raise dg.Failure(f"The search failed, or found nothing feasible. See the run of {optimize.name}.")
    if not is_success(results):
        raise dg.Failure("A replication failed, or a mean is not as expected.")


def _hand_over(
    context: dg.OpExecutionContext, home: Home, experiment: Experiment, config: LaunchConfig
) -> None:
    """Registers the experiment, and leaves the requests that a sensor makes runs of."""
    home, run_id = RunHome.of(home), context.run.run_id
    repids = register(context.instance, home, experiment, config.force)
    for warning in home.prepared(experiment.name).plan.warnings:
        context.log.warning(warning)
    lineage = {EXPERIMENT_TAG: experiment.name, LAUNCH_TAG: run_id}
    tags = range_tags(repids[0], repids[-1]) | lineage
    requests: dict[str, object] = {simulate.name: {"tags": tags, "run_config": simulation_config(config)}}
    assets = ["summary"]
    if experiment.optimize and config.optimize:
        options = simulation_config(config, optimization)
        requests[optimize.name] = {"tags": lineage, "run_config": options, "partition_key": experiment.name}
        assets.append("optimization")
    left = {_REQUEST_TAGS[job]: json.dumps(request) for job, request in requests.items()}
    context.instance.add_run_tags(run_id, lineage | left)
    context.log.info(f"Registered {len(repids):,} repids. Next: {' and '.join(requests)}.")
    # Relative to this run's page, so that they hold under any host and prefix.
    partition = urlencode({"view": "partitions", "partition": experiment.name})
    links = {"runs": "../runs?" + urlencode({"q[0]": f"tag:{LAUNCH_TAG}={run_id}"})}
    links |= {asset: f"../assets/{asset}?{partition}" for asset in assets}
    context.add_output_metadata({name: dg.MetadataValue.url(url) for name, url in links.items()})


def registered_name(home: Home, path: str) -> str | None:
    """The experiment that was last registered from this file or folder, which may not be readable now."""
    given = Path(path).expanduser().resolve()
    for name in home.experiments():
        with suppress(DiscoError):
            file = Path(load_plan(home, name).experiment.file)
            if given == file.resolve() or (file.stem == "experiment" and given == file.parent):
                return name
    return None


@dg.config_mapping(config_schema=LaunchConfig.to_fields_dict())
def _flat_config(config: dict[str, object]) -> dict[str, object]:
    return {"ops": {register_experiment.name: {"config": config}}}


@dg.job(config=_flat_config, resource_defs={"home": HomeResource()}, executor_def=EXECUTOR)
def launch() -> None:
    """Registers an experiment file and runs it. Its replications, its summary and any search follow."""
    register_experiment()


@dg.run_status_sensor(
    run_status=dg.DagsterRunStatus.SUCCESS,
    monitored_jobs=[launch],
    request_jobs=[simulate, optimize],
    minimum_interval_seconds=TICK_S,
    default_status=dg.DefaultSensorStatus.RUNNING,
    description="Runs what `launch` has registered, in a run of its own with the room that it needs.",
)
def registered_experiments(context: dg.RunStatusSensorContext) -> Iterator[dg.RunRequest]:
    run = context.dagster_run
    for job, tag in _REQUEST_TAGS.items():
        if tag in run.tags:
            yield dg.RunRequest(f"{run.run_id} {job}", job_name=job, **json.loads(run.tags[tag]))
