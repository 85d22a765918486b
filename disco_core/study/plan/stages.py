"""The preflight in stages, for an orchestrator whose steps may run on machines that share only the store."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from disco_core.model.dependencies.stamps import Dependencies, merged
from disco_core.model.loading import ModelRef
from disco_core.scenario.edits.cells import Cells, split_cells
from disco_core.scenario.scenario import Scenario
from disco_core.storage.hashes import file_stamp
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import require_passwords, scenario_key, settle
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.inputs.sources import PreparedScenario, Sources, files_of, forget_sources
from disco_core.study.plan.launch import editing_launch
from disco_core.study.plan.plan import Plan
from disco_core.study.plan.varying import Varying

_READ_FROM_DISK = ("module ", "file ", "database ")


class ScenarioFacts(NamedTuple):
    """What became of one variant's tables."""

    id: str
    digest: str
    cached: bool
    vertices: int
    edges: int


class Checked(NamedTuple):
    """An experiment's scenarios by variant. `version` changes with all that is known to decide a result."""

    scenarios: dict[str, ScenarioFacts]
    warnings: list[str]
    version: str
    model: ModelRef


def check_scenarios(experiment: Experiment, home: Home, *, force: bool = False) -> Checked:
    """Reads each variant's tables, checks them against the model, and stores them. It places no node.

    With `force`, no earlier reading serves. Raises InputError with every problem.
    """
    require_passwords(experiment)
    home.create()
    readings: dict[str, PreparedScenario] = {}

    def read(variant: Variant, cells: Cells) -> Scenario:
        reading = readings[scenario_key(variant, cells)] = sources.prepare_scenario(variant.scenario, cells)
        return reading.scenario

    with locked(home.lock, shared=True):
        if force:
            forget_sources(home)
        model = open_model(home, experiment.model, Path(experiment.file).parent)
        experiment = Varying(experiment, model, home).completed()
        with Sources(home, model, experiment.conventions) as sources:
            _, warnings = settle(experiment, model, read)
    scenarios = {}
    for variant in experiment.variants:
        _, cells = split_cells(model.spec, variant.params)
        scenarios[variant.name] = _facts(readings[scenario_key(variant, cells)])
    variants = tuple(replace(each, scenario=scenarios[each.name].digest) for each in experiment.variants)
    by_content = replace(experiment, file="", model=model.digest, variants=variants)
    used = merged([*(each.dependencies for each in readings.values()), model.dependencies()])
    return Checked(scenarios, warnings, _version(by_content, used, home), model.ref)


def adopt_launch(home: Home, plan: Plan, launch_id: str) -> None:
    """Has the plan's next run in this home belong to that launch, which another home may have begun."""
    with editing_launch(home, plan.experiment.name) as launch:
        if launch.id != launch_id or not launch.is_of(plan):
            launch.begin(plan)
            launch.id = launch_id
        launch.is_over = launch.is_detached = False


def _facts(reading: PreparedScenario) -> ScenarioFacts:
    tables = reading.scenario.tables
    return ScenarioFacts(
        reading.id, reading.digest, reading.cached, len(tables["vertices"]), len(tables["edges"])
    )


def _version(experiment: Experiment, used: Dependencies, home: Home) -> str:
    stamps = {name: stamp for name, stamp in used.items() if name.startswith(_READ_FROM_DISK)}
    for path in experiment.inputs or ():
        stamps |= {str(file): str(file_stamp(str(file))) for file in files_of(Path(path), home)}
    if experiment.against:
        stamps[experiment.against] = str(file_stamp(experiment.against))
    return checksum(msgspec.msgpack.encode((experiment, sorted(stamps.items()))))
