"""All that is checked before a run: each variant against the model, odd settings, and passwords."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.model.description import Description
from disco_core.model.interface import Model
from disco_core.replication.pool.limits import usable_cpus
from disco_core.scenario.edits.cells import Cells, split_cells
from disco_core.scenario.scenario import Scenario
from disco_core.storage.passwords import passwords_in
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.labels import clock_of

_WORKERS_PER_CORE = 4
_EXACT_UP_TO = 2.0**53


def settle(
    experiment: Experiment, model: Model, read: Callable[[Variant, Cells], Scenario]
) -> tuple[Experiment, list[str]]:
    """The experiment, with the model's warm-up if it gives none, and what `check_variants` says of that."""
    scenarios: dict[str, Scenario] = {}

    def read_once(variant: Variant, cells: Cells) -> Scenario:
        key = scenario_key(variant, cells)
        if key not in scenarios:
            scenarios[key] = read(variant, cells)
        return scenarios[key]

    warnings = check_variants(experiment, model, read_once)
    if not (experiment.has_default_warmup and model.spec.describe) or experiment.horizon:
        return experiment, warnings
    warmup = 0.0
    for variant in experiment.variants:
        scenario = read_once(variant, split_cells(model.spec, variant.params)[1])
        needed = describe(experiment, model, variant, scenario).warmup
        if not 0 < needed < experiment.duration:
            return experiment, warnings
        warmup = max(warmup, needed)
    experiment = replace(experiment, warmup=warmup)
    return experiment, check_variants(experiment, model, read_once)


def check_variants(
    experiment: Experiment, model: Model, read: Callable[[Variant, Cells], Scenario]
) -> list[str]:
    """Returns the warnings, or raises one InputError with every problem.

    `read` gets the first variant with each source and setting of its cells.
    """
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

    has_cells, clock = False, clock_of(experiment)
    for variant in experiment.variants:
        params, cells = split_cells(model.spec, variant.params)
        prefix = ""
        if cells:  # A problem that names a file and a row may come from a cell, which the file does not show.
            prefix = f'{experiment.file}, with the cells of "{variant.name}": '
            has_cells = True
        key = scenario_key(variant, cells)
        if key not in scenarios:
            scenarios[key] = None
            with gathering(prefix):
                scenarios[key] = read(variant, cells)
        scenario, warnings = scenarios[key], []
        if scenario:
            warnings += scenario.warnings
        with gathering(prefix or f"{experiment.file}: "):
            warnings += model.check_params(params)
            if scenario:
                findings = model.findings(
                    scenario, model.params(params), experiment.duration, experiment.warmup
                )
                warnings += map(clock.in_words, findings.shown(experiment.is_transient))
        for warning in dict.fromkeys(warnings):
            warned[warning].append(variant.name)
    if problems:
        raise InputError(*problems.values())
    found = list(cautions(experiment))
    for warning, names in warned.items():
        if has_cells and len(names) < len(experiment.variants):
            found.append(f"In {_some(names)}: {warning}")
        else:
            found.append(warning)
    return found


def describe(experiment: Experiment, model: Model, variant: Variant, scenario: Scenario) -> Description:
    """What the model says of a variant that has passed the preflight."""
    params, _ = split_cells(model.spec, variant.params)
    return model.describe(scenario, params, experiment.duration, experiment.warmup)


def cautions(experiment: Experiment) -> Iterator[str]:
    """A warning for each setting that is valid, but hardly what was meant. The run may never end."""
    yield from experiment.remarks
    cores = usable_cpus()
    if experiment.workers > _WORKERS_PER_CORE * cores:
        noun = "cores"
        if cores == 1:
            noun = "core"
        yield (
            f"workers is {experiment.workers:,}, and this machine has {cores} {noun}. "
            "Unless they run elsewhere, workers beyond the cores take memory and slow a replication down."
        )
    if experiment.workers > 1 and not find_spec("pymetis"):
        yield (
            "pymetis is not installed, so nodes are placed on workers by a cruder rule. Results are the "
            "same, but up to a few times as many links cross between workers, so a replication gains less "
            "from them. With a compiler, `pip install pymetis` adds it."
        )
    if experiment.duration > _EXACT_UP_TO:
        yield (
            f"duration is {experiment.duration:g}, so large that epochs one unit apart are the same float. "
            "The run may never end, and each level is averaged over all of it. Give the span to be measured."
        )


def require_passwords(experiment: Experiment) -> None:
    """Takes any that this process lacks from the experiment's file.

    Raises InputError, which names the variable to set, for one that is not there.
    """
    settings = [variant.params for variant in experiment.variants]
    try:
        passwords_in(settings)
    except InputError:
        with suppress(InputError):
            load_experiment(experiment.file)
        passwords_in(settings)


def scenario_key(variant: Variant, cells: Cells) -> str:
    """Equal for variants that have the same scenario."""
    return repr((variant.scenario, cells))


def _some(names: list[str]) -> str:
    first = ", ".join(f'"{name}"' for name in names[:3])
    if len(names) > 3:
        return f"{first} and {len(names) - 3} more"
    return first
