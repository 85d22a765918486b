"""The preflight: an experiment's inputs are checked and stored, and make its plan."""

from __future__ import annotations

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from disco_core.errors import DiscoError, InputError
from disco_core.model.dependencies.stamps import Dependencies, merged
from disco_core.model.interface import Model
from disco_core.replication.inputs import publish_partitioning
from disco_core.replication.job import Job
from disco_core.scenario.edits.cells import Cells, split_cells
from disco_core.scenario.nodes import layout_of
from disco_core.scenario.partition.partitioning import Partitioning
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import describe, require_passwords, scenario_key, settle
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.guard import read_guard
from disco_core.study.plan.inputs.edits import keep_stamps, stamp_inputs
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.inputs.plan_cache import cache_plan, cached_plan, preflight_key
from disco_core.study.plan.inputs.sources import Sources, forget_sources
from disco_core.study.plan.launch import Launch, load_launch
from disco_core.study.plan.plan import Plan, Preparation, SourceFacts, load_plan
from disco_core.study.plan.references import refer_to
from disco_core.study.plan.varying import Varying


def prepare(
    experiment: Experiment, home: Home, *, force: bool = False, is_registered: bool = False
) -> Preparation:
    """Makes the experiment's plan, and records it as the one that status and results go by.

    One that `is_registered` comes from the home, and not from its file as that is now.
    """
    twin = home.twin_of(experiment.name)
    if twin:
        raise InputError(
            f'{experiment.file}: the disk of {home.path} cannot tell the name "{experiment.name}" from '
            f'"{twin}", which has been run there. Spell it the same, or give another name.'
        )
    home.create_experiment(experiment.name)
    with locked(home.lock, shared=True):
        stamps = stamp_inputs(home, experiment, is_registered)
        preparation = make_plan(experiment, home, force=force)
        keep_stamps(home, preparation, stamps)
        home.files.put(keys.current_plan(experiment.name), preparation.plan.to_bytes(), durable=True)
    return preparation


def make_plan(experiment: Experiment, home: Home, *, force: bool = False) -> Preparation:
    """Checks all that can be checked without simulating, and stores what workers will need.

    With `force`, no earlier reading of a scenario serves.
    """
    require_passwords(experiment)
    guard, unchecked = read_guard(experiment)  # Never remembered: each night brings another archive.
    home.create_experiment(experiment.name)
    with locked(home.lock, shared=True):
        if force:
            forget_sources(home)
        key, launch = preflight_key(experiment, home), load_launch(home, experiment.name)
        preparation = key and cached_plan(home, key, launch)
        if not preparation:
            preparation = _plan_anew(experiment, home, launch)
            if key and key == preflight_key(experiment, home):  # Unless a file has changed meanwhile.
                cache_plan(home, key, preparation)
        plan = replace(preparation.plan, warnings=(*preparation.plan.warnings, *unchecked), guard=guard)
        rival = _rival(experiment, home)
        if rival:
            warning = (
                f'{rival} and {experiment.file} are each named "{experiment.name}", so the summary and the '
                "report of the second have replaced those of the first. Give each a name of its own."
            )
            plan = replace(plan, warnings=(warning, *plan.warnings), rival=rival)
        # Every plan is kept until a clean-up, which learns from them what this home has stored.
        home.files.put(keys.plan(experiment.name, plan.digest), plan.to_bytes(), durable=True)
        refer_to(home, plan)
    return preparation._replace(plan=plan)


class _Stored:
    """Stores each variant's scenario and partitioning, and keeps what the plan needs to know of them."""

    def __init__(self, home: Home, model: Model, sources: Sources, workers: int) -> None:
        self._home, self._model, self._sources, self._workers = home, model, sources, workers
        self._layout: dict[str, Any] = {}
        self._placed: tuple[str, Partitioning]
        self.facts: dict[str, SourceFacts] = {}
        self.scenarios: dict[str, Scenario] = {}
        self.used: list[Dependencies] = []

    def read(self, variant: Variant, cells: Cells) -> Scenario:
        prepared = self._sources.prepare_scenario(variant.scenario, cells)
        scenario = prepared.scenario
        key, placed = self._partitioning(scenario)
        if prepared.dependencies not in self.used:
            self.used.append(prepared.dependencies)
        self.scenarios[scenario_key(variant, cells)] = scenario
        self.facts[scenario_key(variant, cells)] = SourceFacts(
            id=prepared.id,
            digest=prepared.digest,
            cached=prepared.cached,
            vertices=len(scenario.tables["vertices"]),
            edges=len(scenario.tables["edges"]),
            partitioning=key,
            nodes=len(placed.placement),
            workers=placed.num_partitions,
            imbalance=placed.imbalance,
            cut_links=placed.cut_links,
        )
        return scenario

    def _partitioning(self, scenario: Scenario) -> tuple[str, Partitioning]:
        """Most cells leave the nodes and their links as they were in the variant before."""
        layout = layout_of(self._model.spec, scenario.tables, with_loads=self._workers > 1)
        if layout != self._layout:
            self._placed = publish_partitioning(self._home.blobs, self._model, scenario, self._workers)
            self._layout = layout
        return self._placed


def _plan_anew(experiment: Experiment, home: Home, launch: Launch) -> Preparation:
    model = open_model(home, experiment.model, Path(experiment.file).parent)
    launched: Collection[str] = ()
    if launch.is_awaited:
        launched = launch.scenarios
    varying = Varying(experiment, model, home)
    experiment = varying.completed()
    with Sources(home, model, experiment.conventions, launched) as opened:
        stored = _Stored(home, model, opened, experiment.workers)
        experiment, warnings = settle(experiment, model, stored.read)
    jobs, sources, changes, descriptions = {}, {}, {}, {}
    for variant in experiment.variants:
        params, cells = split_cells(model.spec, variant.params)
        key = scenario_key(variant, cells)
        scenario, sources[variant.name] = stored.scenarios[key], stored.facts[key]
        if scenario.changes:
            changes[variant.name] = scenario.changes
        if model.spec.describe:
            descriptions[variant.name] = describe(experiment, model, variant, scenario)
        jobs[variant.name] = varying.job(variant, _first_job(experiment, model, params, stored.facts[key]))
    spec = model.spec.model_dump(mode="json", include={"metrics", "report"})
    plan = Plan(
        experiment,
        jobs,
        tuple(warnings),
        spec["metrics"],
        report=tuple(spec["report"]),
        changes=changes,
        descriptions=descriptions,
        row_keys=model.spec.row_keys,
    )
    return Preparation(plan, sources, merged([*stored.used, model.dependencies()]))


def _first_job(experiment: Experiment, model: Model, params: dict[str, Any], source: SourceFacts) -> Job:
    return Job(
        model=model.ref,
        scenario=source.digest,
        partitioning=source.partitioning,
        workers=source.workers,
        params=model.params(params),
        seed=experiment.seed,
        repno=0,
        on_demand=experiment.on_demand,
        duration=experiment.duration,
        warmup=experiment.warmup,
        checkpoint_every_s=experiment.checkpoint_every_s,
        checkpoint_every_epochs=experiment.checkpoint_every_epochs,
        percentiles=model.spec.percentiles(experiment.percentiles),
        sampling=experiment.sampling,
        horizon=experiment.horizon,
        inputs=experiment.inputs,
        carried=experiment.carried,
        monitor=experiment.monitor,
        is_simpy_original=experiment.is_simpy_original,
    )


def _rival(experiment: Experiment, home: Home) -> str | None:
    """The file that this name stood for before, if it is another and still bears the name."""
    with suppress(DiscoError, OSError):
        before = load_plan(home, experiment.name)
        other: str | None = before.experiment.file
        if other == experiment.file:
            other = before.rival
        if other and load_experiment(other).name == experiment.name:
            is_alias = os.path.exists(experiment.file) and os.path.samefile(other, experiment.file)
            if not is_alias:
                return other
    return None
