"""`StudyComponent`: a study in `defs.yaml`."""

from typing import Annotated, Any

import dagster as dg
from pydantic import Field

from disco_assets.study.definition import study_assets
from disco_assets.study.frames import Frames

_CONDITION = dg.Resolver.default(
    model_field_type=str | None,
    description="When to read the scenario, such as {{ dg.AutomationCondition.eager() }}.",
)


class Days(dg.Model, dg.Resolvable):
    """The arguments of a `DailyPartitionsDefinition`."""

    start_date: str
    end_date: str | None = None
    timezone: str | None = None
    end_offset: int = 0


class StudyComponent(dg.Component, dg.Model, dg.Resolvable):
    """A disco study: tables from upstream assets, and its results as DataFrames.

    The attributes are the arguments of `study_assets`. Paths are relative to the component's folder.
    """

    experiment: str | dict[str, Any] = Field(description="An experiment file, or its keys.")
    tables: dict[str, str] = Field(default_factory=dict, description="By table, the key of its asset.")
    name: str | None = Field(None, description="By default the experiment's.")
    key_prefix: str | list[str] | None = None
    group_name: str | None = None
    deps: list[str] = Field(default_factory=list, description="Assets that write files which it reads.")
    as_of: Days | None = Field(None, description="Makes each day a study of its own.")
    automation_condition: Annotated[Any, _CONDITION] = None
    views: list[str] = Field(default_factory=list, description="Further assets, such as comparison.")
    recorded: list[str] = Field(default_factory=list, description="Recorded tables, as further assets.")
    analyses: list[str] = Field(default_factory=list, description="Of sensitivity and calibration.")
    frames: Frames = "pandas"
    io_manager_key: str | None = None
    backend: str | None = None
    jobs: int | None = None
    home: str | None = None
    pool: str | None = None
    op_tags: dict[str, Any] | None = None

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        """The study's assets, and nothing else."""
        arguments = dict(self)
        if self.as_of:
            arguments["as_of"] = dg.DailyPartitionsDefinition(**dict(self.as_of))
        return dg.Definitions(assets=study_assets(**arguments, defined_in=context.path / "defs.yaml"))
