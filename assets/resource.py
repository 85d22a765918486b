"""What the assets need from outside: the home, and the defaults of a deployment."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from pydantic import Field, PositiveInt
from pydantic_settings import SettingsConfigDict

from disco_assets.liveness import alive
from disco_core.home.home import Home
from disco_core.settings import EnvironmentSettings


class Settings(EnvironmentSettings):
    """DISCO_BACKEND, DISCO_JOBS and DISCO_WATCH."""

    model_config = SettingsConfigDict(env_prefix="DISCO_")

    backend: str = "process"
    jobs: PositiveInt | None = None
    watch: Path | None = None


class HomeResource(dg.ConfigurableResource[Home]):
    """The folder that holds scenarios, checkpoints and results."""

    path: str | None = Field(default=None, description="By default DISCO_HOME, or else .disco.")

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Home]:
        if context.instance and context.run:
            with alive(context.instance, context.run):
                yield Home(self.path)
        else:  # A sensor or a schedule.
            yield Home(self.path)
