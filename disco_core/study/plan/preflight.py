"""The preflight: an experiment's inputs are checked and stored, and make its plan."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from disco_core.errors import DiscoError, InputError
from disco_core.model.dependencies.stamps import Dependencies, merged
from disco_core.model.description import Description
from disco_core.model.interface import Model
from disco_core.replication.inputs import publish_partitioning
from disco_core.replication.job import Job
from disco_core.scenario.edits.cells import Cells, split_cells
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.study.home.home import Home
from disco_core.study.plan.cautions import cautions
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.guard import read_guard
from disco_core.study.plan.inputs.edits import keep_stamps, stamp_inputs
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.inputs.opening import OpenSource
from disco_core.study.plan.inputs.recall import preflight_key, recall, remember
from disco_core.study.plan.inputs.sources import prepare_scenario
from disco_core.study.plan.launch import Launch, load_launch
from disco_core.study.plan.passwords import require_passwords
from disco_core.study.plan.plan import Plan, Preparation, SourceFacts, load_plan
from disco_core.study.plan.references import refer_to


def prepare(experiment: Experiment, home: Home, *, is_registered: bool = False) -> Preparation:
    """Makes the experiment's plan, and records it as the one that status and results go by.

    One that `is_registered` comes from the home, and not from its file as that is now.
    """
    if twin := home.twin_of(experiment.name):
        raise InputError(
            f'{experiment.file}: the disk of {home.path} cannot tell the name "{experiment.name}" from '
            f'"{twin}", which has been run there. Spell it the same, or give another name.'
        )
    home.create_experiment(experiment.name)
    with locked(home.lock, shared=True):
        stamps = stamp_inputs(home, experiment, is_registered)
        preparation = make_plan(experiment, home)
        keep_stamps(home, preparation, stamps)
        home.files.put(keys.current_plan(experiment.name), preparation.plan.to_bytes(), durable=True)
    return preparation


def make_plan(experiment: Experiment, home: Home) -> Preparation:
    """Checks all that can be checked without simulating, and stores what workers will need."""
    require_passwords(experiment)
    guard, unchecked = read_guard(experiment)  # Never remembered: each night brings another archive.
    home.create_experiment(experiment.name)
    with locked(home.lock, shared=True):
        key, launch = preflight_key(experiment, home), load_launch(home, experiment.name)
        preparation = key and recall(home, key, launch)
        if not preparation:
            preparation = _plan_anew(experiment, home, launch)
            if key and key == preflight_key(experiment, home):  # Unless a file has changed meanwhile.
                remember(home, key, preparation)
        plan = replace(preparation.plan, warnings=(*preparation.plan.warnings, *unchecked), guard=guard)
        if rival := _rival(experiment, home):
            warning = (
                f'{rival} and {experiment.file} are each named "{experiment.name}", so the summary and the '
                "report of the second have replaced those of the first. Give each a name of its own."
            )
            plan = replace(plan, warnings=(warning, *plan.warnings), rival=rival)
        # Every plan is kept until a clean-up, which learns from them what this home has stored.
        home.files.put(keys.plan(experiment.name, plan.digest), plan.to_bytes(), durable=True)
        refer_to(home, plan)
    return preparation._replace(plan=plan)


def _plan_anew(experiment: Experiment, home: Home, launch: Launch) -> Preparation:
    facts: dict[str, SourceFacts] = {}
    scenarios: dict[str, Scenario] = {}
    held: dict[str, OpenSource] = {}
    used: list[Dependencies] = []
    launched = launch.scenarios if launch.is_awaited else []

    def read(model: Model, variant: Variant, cells: Cells) -> Scenario:
        prepared = prepare_scenario(
            home, model, variant.scenario, experiment.conventions, cells, held, launched
        )
        used.append(prepared.dependencies)
        key, placed = publish_partitioning(home.blobs, model, prepared.scenario, experiment.workers)
        scenarios[_input_key(model, variant)] = prepared.scenario
        facts[_input_key(model, variant)] = SourceFacts(
            id=prepared.id,
            digest=prepared.digest,
            cached=prepared.cached,
            vertices=len(prepared.scenario.tables["vertices"]),
            edges=len(prepared.scenario.tables["edges"]),
            partitioning=key,
            nodes=len(placed.placement),
            workers=placed.num_partitions,
            imbalance=placed.imbalance,
            cut_links=placed.cut_links,
        )
        return prepared.scenario

    model, warnings = preflight(experiment, home, read)
    jobs, sources, changes, descriptions = {}, {}, {}, {}
    for variant in experiment.variants:
        source = sources[variant.name] = facts[key := _input_key(model, variant)]
        if scenarios[key].changes:
            changes[variant.name] = scenarios[key].changes
        if model.spec.describe:
            descriptions[variant.name] = describe(experiment, model, variant, scenarios[key])
        jobs[variant.name] = Job(
            model=model.ref,
            scenario=source.digest,
            partitioning=source.partitioning,
            workers=source.workers,
            params=model.params(split_cells(model.spec, variant.params)[0]),
            seed=experiment.seed,
            repno=0,
            on_demand=experiment.on_demand,
            duration=experiment.duration,
            warmup=experiment.warmup,
            checkpoint_every_s=experiment.checkpoint_every_s,
            checkpoint_every_epochs=experiment.checkpoint_every_epochs,
            percentiles=model.spec.percentiles(experiment.percentiles),
            sampling=experiment.sampling,
            inputs=experiment.inputs,
            carried=experiment.carried,
        )
    spec = model.spec.model_dump(mode="json", include={"metrics", "report"})
    plan = Plan(
        experiment,
        jobs,
        tuple(warnings),
        spec["metrics"],
        report=tuple(spec["report"]),
        changes=changes,
        descriptions=descriptions,
    )
    return Preparation(plan, sources, merged([*used, model.dependencies()]))


def preflight(
    experiment: Experiment, home: Home, read: Callable[[Model, Variant, Cells], Scenario]
) -> tuple[Model, list[str]]:
    """The model and the warnings, or one InputError with every problem.

    `read` gets the first variant with each source and setting of its cells.
    """
    model = open_model(home, experiment.model, Path(experiment.file).parent)
    scenarios: dict[str, Scenario | None] = {}
    problems: dict[str, str] = {}
    warned: dict[str, list[str]] = defaultdict(list)

    @contextmanager
    def gathering(prefix: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                problems.setdefault(problem, prefix + problem)

    has_cells = False
    for variant in experiment.variants:
        params, cells = split_cells(model.spec, variant.params)
        has_cells |= bool(cells)
        # A problem that names a file and a row may come from a cell, which that file does not show.
        prefix = f'{experiment.file}, with the cells of "{variant.name}": ' if cells else ""
        if (key := _input_key(model, variant)) not in scenarios:
            scenarios[key] = None
            with gathering(prefix):
                scenarios[key] = read(model, variant, cells)
        scenario = scenarios[key]
        warnings = [*scenario.warnings] if scenario else []
        with gathering(prefix or f"{experiment.file}: "):
            warnings += model.check_params(params)
            if scenario:
                given = scenario, model.params(params), experiment.duration, experiment.warmup
                warnings += model.findings(*given).shown(experiment.is_transient)
        for warning in dict.fromkeys(warnings):
            warned[warning].append(variant.name)
    if problems:
        raise InputError(*problems.values())
    found = [
        f"In {_some(names)}: {warning}" if has_cells and len(names) < len(experiment.variants) else warning
        for warning, names in warned.items()
    ]
    return model, [*cautions(experiment), *found]


def describe(experiment: Experiment, model: Model, variant: Variant, scenario: Scenario) -> Description:
    """What the model says of a variant that has passed the preflight."""
    params, _ = split_cells(model.spec, variant.params)
    return model.describe(scenario, params, experiment.duration, experiment.warmup)


def _rival(experiment: Experiment, home: Home) -> str | None:
    """The file that this name stood for before, if it is another and still bears the name."""
    with suppress(DiscoError, OSError):
        before = load_plan(home, experiment.name)
        other = before.rival if before.experiment.file == experiment.file else before.experiment.file
        if other and load_experiment(other).name == experiment.name:
            is_alias = os.path.exists(experiment.file) and os.path.samefile(other, experiment.file)
            return None if is_alias else other
    return None


def _input_key(model: Model, variant: Variant) -> str:
    return repr((variant.scenario, split_cells(model.spec, variant.params)[1]))


def _some(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
