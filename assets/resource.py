"""What the assets need from outside: the home, and the defaults of a deployment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import Field, PositiveInt
from pydantic_settings import SettingsConfigDict

from disco_assets.liveness import alive
from disco_core.settings import EnvironmentSettings
from disco_core.storage.passwords import conceal
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.plan import Preparation, SourceFacts, load_plan
from disco_core.study.plan.preflight import prepare
from disco_core.study.plan.stages import ScenarioFacts, check_scenarios

LAUNCH_TAG = "disco/launch"
"""The id of the run of `launch` that a run follows from."""


class Settings(EnvironmentSettings):
    """DISCO_BACKEND, DISCO_JOBS, DISCO_WATCH, DISCO_REPORTS_URL and DISCO_RETENTION_DAYS."""

    model_config = SettingsConfigDict(env_prefix="DISCO_")

    backend: str = "process"
    jobs: PositiveInt | None = None
    watch: Path | None = None
    reports_url: str | None = Field(default=None, pattern="^https?://")
    retention_days: PositiveInt | None = None


class RunHome(Home):
    """A home for the length of one run or command, whose steps hand their work on through it."""

    def __init__(self, path: str | Path | None = None) -> None:
        super().__init__(path)
        self.preparations: dict[str, Preparation] = {}
        self.results: dict[str, Analysis] = {}
        self._read: set[str] = set()

    @classmethod
    def of(cls, home: Home | str | Path | None) -> "RunHome":
        """Any other home is wrapped afresh, since it may outlive an edit to the files."""
        if isinstance(home, cls):
            return home
        return cls(Home.of(home).path)

    def scenarios(
        self, name: str, run: dg.DagsterRun
    ) -> tuple[Experiment, Mapping[str, ScenarioFacts | SourceFacts]]:
        """The registered experiment, and each variant's scenario, which is read unless this command has."""
        if name in self.preparations:
            plan, sources, _ = self.preparations[name]
            return plan.experiment, sources
        experiment = load_plan(self, name).experiment
        checked = check_scenarios(experiment, self, force=is_forced(run))
        self._read.add(name)
        return experiment, checked.scenarios

    def prepared(self, name: str, run: dg.DagsterRun | None = None) -> Preparation:
        """The registered experiment, with its model and scenarios as they were when first asked for."""
        if name not in self.preparations:
            force = run is not None and is_forced(run) and name not in self._read
            self.prepare(load_plan(self, name).experiment, force=force, is_registered=True)
        return self.preparations[name]

    def prepare(self, experiment: Experiment, *, force: bool, is_registered: bool = False) -> None:
        """Reads the model and the scenarios. With `force`, no earlier reading of a scenario serves."""
        self.preparations[experiment.name] = prepare(
            experiment, self, force=force, is_registered=is_registered
        )


class HomeResource(dg.ConfigurableResource[Home]):
    """The folder that holds scenarios, checkpoints and results."""

    path: str | None = Field(default=None, description="By default DISCO_HOME, or else .disco.")

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Home]:
        yield from lend(RunHome(self.path), context)


def lend(home: Home, context: dg.InitResourceContext) -> Iterator[Home]:
    """Yields the home as a resource, and shows the run as alive meanwhile."""
    if context.instance and context.run:
        launch_id = context.run.tags.get(LAUNCH_TAG)
        launch = launch_id and context.instance.get_run_by_id(launch_id)
        if launch:
            conceal(dict(launch.run_config))  # So this process has the passwords among the launch's params.
        with alive(context.instance, context.run):
            yield home
    else:  # A sensor or a schedule.
        yield home


def is_forced(run: dg.DagsterRun) -> bool:
    """Whether any of the run's steps has `force`. A re-execution is never forced: it resumes."""
    config: Any = run.run_config
    steps = [op.get("config") or {} for op in config.get("ops", {}).values()]
    return any(each.get("force") for each in steps) and not run.parent_run_id
