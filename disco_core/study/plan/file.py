"""The experiment file: its keys, its limits, and the expansion of its sweep."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec.structs import replace
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from disco_core.errors import InputError
from disco_core.model.documents import Document, check_document, read_document
from disco_core.model.labels import MetricLabels, by_name
from disco_core.model.spec import NO_DURATION, Ranks
from disco_core.replication.job import Monitor
from disco_core.replication.output.sampling import Sampling
from disco_core.replication.varied import InputTable
from disco_core.storage.keys import NO_TABLES
from disco_core.storage.passwords import conceal
from disco_core.study.plan.definition import BASE, CALL, FUNCTION_IN_FILE, Experiment, Target, Variant
from disco_core.study.plan.expecting import Expected, Names, Range, expectation_problems
from disco_core.study.plan.goal import DEFAULT_BUDGET_S, GoalSection, read_budget
from disco_core.study.plan.periods import horizon_for_periods, in_time_units, period_problems
from disco_core.study.plan.quantities import positive, read_needs, seconds
from disco_core.study.plan.sweeps import grid_points
from disco_core.study.plan.uncertain import (
    DEFAULT_REPLICATIONS,
    input_problems,
    inputs_in,
    observations_in,
    read_input,
    read_observed,
    read_table_name,
    table_at,
)
from disco_core.tables.conventions import Conventions, codec_name, start_text, unit_name
from disco_core.tables.source import split_part

MAX_REPLICATIONS = 1_000_000
MAX_VARIANTS = 1_000
MAX_WORKERS = 1_024
MAX_CHECKPOINTS = 1_000_000
MAX_SAMPLES = 10_000_000
MAX_NAME_BYTES = 100
_PRUNE_DESIGN_AFTER = 200

# A name becomes part of a path and of a Dagster partition key, where "..." and "|" have meanings.
_WORD = r"[\w+=%-]+( [\w+=%-]+)*"


def _interval(value: object) -> tuple[float | None, float | None]:
    """A checkpoint interval as (seconds, epochs)."""
    if value == "never":
        return None, None
    epochs = positive(value)
    if epochs:
        return None, epochs
    try:
        return seconds(value), None
    except ValueError:
        raise ValueError("it must be a time such as 30s, a number of epochs above zero, or never") from None


def _target(value: object) -> Target:
    text = str(value).strip()
    number = positive(text.removesuffix("%"))
    if not number:
        raise ValueError("it must be a share of the mean, such as 1%, or a half-width above zero")
    if text.endswith("%"):
        return Target(number / 100, relative=True)
    return Target(number, relative=False)


def _cron(value: object) -> str:
    if not re.fullmatch(r"@(hourly|daily|weekly|monthly|yearly)|([\w*/,#?-]+ +){4}[\w*/,#?-]+", str(value)):
        raise ValueError('it must be a cron expression with five fields, such as "0 6 * * 1"')
    return str(value)


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _warmup(value: object) -> object:
    if value is None:
        raise ValueError("it must be a number, or none")
    if str(value).lower() == "none":
        return None
    return value


def _monitor(value: object) -> Monitor:
    if value is True:
        return "metrics"
    if value is False:
        return "nothing"
    if value == "visits":
        return "visits"
    raise ValueError("it must be true, false or visits")


def _listed(value: object) -> object:
    if isinstance(value, str):
        return [value]
    return value


_Whole = Annotated[int, BeforeValidator(_number)]
_Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
_Values = Annotated[list[Any], Field(min_length=1)]
_Target = Annotated[Any, PlainValidator(_target)]
_MayBeEmpty = BeforeValidator(lambda value: {} if value is None else value)


def _table_or(value: object, check: Callable[[object], object]) -> object:
    if isinstance(value, str | InputTable):
        return read_table_name(value)
    return check(value)


_MayBeTable = WrapValidator(_table_or)


class _Variant(Document):
    """Every other key is a param."""

    model_config = ConfigDict(extra="allow", populate_by_name=False)

    scenario: str | None = Field(None, min_length=1)
    max_jobs: _Whole | None = Field(None, ge=1)
    params: Annotated[dict[str, Any], _MayBeEmpty] = Field(default_factory=dict)

    @property
    def overrides(self) -> dict[str, Any]:
        return self.params | (self.model_extra or {})


def _is_function(keys: Any) -> bool:
    if isinstance(keys, dict):
        model = str(keys.get("model"))
    else:
        model = ""
    return bool(FUNCTION_IN_FILE.fullmatch(model)) or model.startswith("function:")


class _Inputs(Document):
    model_config = ConfigDict(extra="ignore")

    model: str = Field(min_length=1)
    scenario: str = Field(min_length=1)
    time_unit: Annotated[str | None, PlainValidator(unit_name)] = None
    start: Annotated[str | None, PlainValidator(start_text)] = None
    encoding: Annotated[str | None, PlainValidator(codec_name)] = None

    @model_validator(mode="before")
    @classmethod
    def _a_function_needs_no_tables(cls, given: Any) -> Any:
        if _is_function(given):
            return {"scenario": NO_TABLES} | given
        return given

    @property
    def conventions(self) -> Conventions:
        return Conventions(self.time_unit, self.start, self.encoding)


class _File(_Inputs):
    model_config = ConfigDict(extra="forbid")

    name: str | None = None
    duration: _Real = Field(gt=0)
    warmup: Annotated[Annotated[_Real, Field(ge=0)] | None, BeforeValidator(_warmup)] = 0.0
    replications: _Whole | None = Field(None, ge=1, le=MAX_REPLICATIONS)
    max_replications: _Whole | None = Field(None, ge=1, le=MAX_REPLICATIONS)
    seed: _Whole = Field(0, ge=0, lt=2**63)
    workers: _Whole = Field(1, ge=1, le=MAX_WORKERS)
    checkpoint_every: Annotated[tuple[float | None, float | None], PlainValidator(_interval)] = (30.0, None)
    params: Annotated[dict[str, Any], _MayBeEmpty] = Field(default_factory=dict)
    variants: Annotated[dict[str, Annotated[_Variant, _MayBeEmpty]], _MayBeEmpty] = Field(
        default_factory=dict
    )
    sweep: Annotated[dict[str, _Values], _MayBeEmpty] = Field(default_factory=dict)
    precision: Annotated[dict[str, _Target], _MayBeEmpty] = Field(default_factory=dict)
    expect: Annotated[dict[str, Expected], _MayBeEmpty] = Field(default_factory=dict)
    against: str | None = Field(None, min_length=1)
    percentiles: Annotated[dict[str, Ranks], _MayBeEmpty] = Field(default_factory=dict)
    metrics: Annotated[dict[str, MetricLabels], BeforeValidator(by_name)] = Field(default_factory=dict)
    sample_every: _Real | None = Field(None, gt=0)
    peaks: Names = Field(default_factory=list)
    stop_when: Annotated[dict[str, Range], _MayBeEmpty] = Field(default_factory=dict)
    schedule: Annotated[str | None, PlainValidator(_cron)] = None
    retries: _Whole = Field(3, ge=0, le=100)
    time_limit: Annotated[float | None, PlainValidator(seconds)] = None
    prune_after: _Whole = Field(5, ge=1, le=MAX_REPLICATIONS)
    optimize: GoalSection | None = None
    resources: Annotated[dict[str, float], PlainValidator(read_needs)] = Field(default_factory=dict)
    on_demand: bool = False
    inputs: Annotated[list[str] | None, BeforeValidator(_listed)] = None
    fixed_seeds: bool = False
    simpy: Literal["compiled", "original"] = "compiled"
    monitor: Annotated[Monitor, PlainValidator(_monitor)] = "metrics"
    uncertain: Annotated[dict[str, Annotated[Any, PlainValidator(read_input)]], _MayBeEmpty, _MayBeTable] = (
        Field(default_factory=dict)
    )
    observed: Annotated[dict[str, Annotated[Any, PlainValidator(read_observed)]], _MayBeEmpty] = Field(
        default_factory=dict
    )
    design: Annotated[Any, PlainValidator(read_table_name)] = None
    budget: Annotated[Any, PlainValidator(read_budget)] = (DEFAULT_BUDGET_S, None)

    @field_validator("expect", "optimize", mode="before")
    @classmethod
    def _periods_may_have_a_unit(cls, section: Any, info: ValidationInfo) -> Any:
        return in_time_units(section, info.data.get("time_unit"))

    @model_validator(mode="before")
    @classmethod
    def _a_function_needs_no_duration(cls, given: Any) -> Any:
        if _is_function(given):
            return {"duration": NO_DURATION} | given
        return given


class _FileWithTablesGiven(_File):
    scenario: str = Field(NO_TABLES, min_length=1)


KEYS = frozenset(_File.model_fields) - {"model", "scenario"}
"""Those of an experiment that `simulate` takes as options."""


def load_experiment(
    path: str | Path,
    *,
    workers: int | None = None,
    replications: int | None = None,
    params: Mapping[str, Any] | None = None,
    first_run: bool = False,
    needs_scenario: bool = True,
) -> Experiment:
    """Reads an experiment file, or a folder's `experiment.yaml`. The keywords override the file.

    The model and the scenario are not opened here; the preflight does that.
    """
    path = _file_at(path)
    notices: list[str] = []
    schema: type[_File] = _FileWithTablesGiven
    if needs_scenario:
        schema = _File
    file = read_document(path, schema, notices)
    file = file.model_copy(update={"params": _overlaid(file.params, params or {})})
    experiment = _experiment(file, path, workers, replications, params)
    return replace(experiment, is_first_run=first_run, remarks=(*notices, *experiment.remarks))


def experiment_of_keys(keys: dict[str, Any], place: Path = Path(CALL)) -> Experiment:
    """As `load_experiment`, for what a file would hold. Paths are relative to the folder of `place`."""
    return _experiment(check_document(keys, _File, str(place)), place)


def _experiment(
    file: _File,
    path: Path,
    workers: int | None = None,
    replications: int | None = None,
    params: Mapping[str, Any] | None = None,
) -> Experiment:
    if max(len(file.variants), 1) * math.prod(map(len, file.sweep.values())) > MAX_VARIANTS:
        raise InputError(
            f"{path}: variants and sweep make more than the limit of {MAX_VARIANTS:,} variants. Give them as "
            "the rows of a table under design."
        )
    folder = path.parent.resolve()
    variants = tuple(_variants(file, folder))
    least = replications
    if least is None:
        least = file.replications or _usual_replications(file)
    design, prune_after = None, file.prune_after
    if file.design:
        design = table_at(file.design, folder, file.conventions)
        least *= design.rows
        if "prune_after" not in file.model_fields_set:  # Neighbouring rows may well fail together.
            prune_after = _PRUNE_DESIGN_AFTER
    cap = file.max_replications or min(1000, MAX_REPLICATIONS // len(variants))
    experiment = Experiment(
        name=_default_name(folder / path.name) if file.name is None else file.name,
        file=CALL if path == Path(CALL) else str(folder / path.name),
        model=_locate(file.model, folder),
        variants=variants,
        duration=file.duration,
        warmup=file.warmup or 0.0,
        is_transient=file.warmup is None,
        has_default_warmup=not file.model_fields_set & {"warmup", "sample_every"},
        seed=file.seed,
        workers=file.workers if workers is None else workers,
        replications=least,
        has_default_replications=replications is None and file.replications is None,
        max_replications=max(least, cap) if file.precision else least,
        precision=file.precision,
        expect={metric: expected.bounds for metric, expected in file.expect.items()},
        against=file.against and os.path.abspath(folder / os.path.expanduser(file.against)),
        remarks=tuple(text for metric, each in file.expect.items() for text in each.remarks(metric)),
        schedule=file.schedule,
        checkpoint_every_s=file.checkpoint_every[0],
        checkpoint_every_epochs=file.checkpoint_every[1],
        retries=file.retries,
        time_limit_s=file.time_limit,
        prune_after=prune_after,
        resources=file.resources,
        on_demand=file.on_demand,
        conventions=file.conventions,
        percentiles=file.percentiles,
        metrics={name: each.model_dump(exclude_unset=True) for name, each in file.metrics.items()},
        optimize=file.optimize.goal if file.optimize else None,
        sampling=_sampling(file),
        inputs=_inputs(file, folder),
        fixed_seeds=file.fixed_seeds,
        monitor=file.monitor,
        is_simpy_original=file.simpy == "original",
        uncertain=tuple(inputs_in(file.uncertain, folder, file.conventions)),
        observed=tuple(observations_in(file.observed, folder, file.conventions)),
        design=design,
        budget=file.budget,
    )
    problems = [
        *name_problems(experiment),
        *_value_problems(experiment, file),
        *_sampling_problems(experiment, file),
        *expectation_problems(experiment),
        *period_problems(experiment),
        *input_problems(experiment),
        *_overruled(experiment, file, params or {}),
    ]
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    experiment = replace(experiment, horizon=horizon_for_periods(experiment))
    # Params then have the types that they have after any trip through a store or a network.
    return Experiment.from_bytes(experiment.to_bytes())


def _usual_replications(file: _File) -> int:
    if (file.uncertain or file.observed) and not file.design:
        return DEFAULT_REPLICATIONS
    if file.precision:
        return 10
    return 1


def named_inputs(path: str | Path) -> tuple[str, str, Conventions]:
    """The model and the scenario that an experiment file names, whatever is wrong with the rest of it."""
    path = _file_at(path)
    inputs, folder = read_document(path, _Inputs), path.parent.resolve()
    return _locate(inputs.model, folder), _locate(inputs.scenario, folder), inputs.conventions


def _file_at(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        if (path / "experiment.yml").exists():
            return path / "experiment.yml"
        return path / "experiment.yaml"
    return path


def _default_name(path: Path) -> str:
    name = path.stem
    if name == "experiment":
        name = path.parent.name
    return re.sub(r"[^\w +=%-]+", "-", name).strip()


def _locate(reference: str, folder: Path) -> str:
    """The absolute path, if the reference is a path; a package's name or a stored id stays as it is."""
    function = FUNCTION_IN_FILE.fullmatch(reference)
    if function:
        return f"{_locate(os.path.join('.', os.path.expanduser(function[1])), folder)}:{function[2]}"
    path = folder / os.path.expanduser(reference.replace("\\", "/"))  # As it may be written on Windows.
    if os.path.exists(split_part(path)[0]) or reference.startswith((".", "~")):
        return os.path.realpath(path)
    return reference


def _variants(file: _File, folder: Path) -> Iterator[Variant]:
    """Each named variant at each point of the sweep's grid."""
    sweep = conceal(file.sweep)
    for name, variant in (file.variants or {BASE: _Variant.model_validate({})}).items():
        for point in grid_points(sweep):
            parts, place = point.name_parts, point.spellings
            if file.variants or not sweep:
                parts.insert(0, name)
            if file.variants and sweep:
                place = {"variant": name} | place
            tables = variant.scenario or file.scenario
            if "scenario" not in file.params:  # Otherwise the sweep is over that param.
                tables = str(point.values.pop("scenario", tables))
            params = conceal(_overlaid(file.params, variant.overrides, point.values))
            own = tuple(variant.overrides | point.values)
            yield Variant("+".join(parts), params, _locate(tables, folder), variant.max_jobs, place, own)


def _overlaid(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Cells apply in order, so a name that a later layer repeats moves to that layer's place."""
    merged: dict[str, Any] = {}
    for name, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        merged.pop(name, None)
        merged[name] = value
    return merged


def _overruled(experiment: Experiment, file: _File, params: Mapping[str, Any]) -> Iterator[str]:
    for name in params:
        if name in file.sweep:
            yield f"{name} is set for this run, but the sweep sets it too. Keep one of them."
        elif any(each.name == name and each.operation == "set" for each in experiment.uncertain):
            yield f"{name} is set for this run, but uncertain draws it. To fix it, set it in a variant."
        elif file.variants and all(name in variant.overrides for variant in file.variants.values()):
            yield f"{name} is set for this run, but each variant has its own, so that would change nothing."


def _inputs(file: _File, folder: Path) -> tuple[str, ...] | None:
    if file.inputs is None:
        return None
    paths = {os.path.abspath(folder / os.path.expanduser(path)) for path in file.inputs}
    return tuple(sorted(paths))


def _sampling(file: _File) -> Sampling | None:
    stop_when = {metric: (bounds.min, bounds.max) for metric, bounds in file.stop_when.items()}
    if file.sample_every:
        return Sampling(file.sample_every, tuple(sorted({*file.peaks})), stop_when)
    return None


def _sampling_problems(experiment: Experiment, file: _File) -> Iterator[str]:
    sampling, duration = experiment.sampling, file.duration
    if (sampling or file.peaks or file.stop_when) and _is_function({"model": file.model}):
        yield "a function cannot be sampled as it runs. Have it return its peak, and let it end by itself."
    elif not sampling:
        if file.peaks or file.stop_when:
            key = "stop-when"
            if file.peaks:
                key = "peaks"
            yield f"{key} needs sample-every, such as sample-every: 1, since the answer depends on it."
    elif duration / sampling.every > MAX_SAMPLES:
        yield f"sample-every is {sampling.every:g}, which makes more than {MAX_SAMPLES:,} samples."
    elif experiment.warmup < duration and not sampling.grid(experiment.warmup, duration).samples:
        yield f"sample-every is {sampling.every:g}, so no sample falls between the warm-up and the duration."


def name_problems(experiment: Experiment) -> Iterator[str]:
    """Of the names that become parts of paths and of partition keys."""
    rule = "letters, digits, single spaces and _ - + = %"
    if not re.fullmatch(_WORD, experiment.name) or len(experiment.name.encode()) > MAX_NAME_BYTES:
        yield f'name is "{experiment.name}"; give a name of at most {MAX_NAME_BYTES} bytes, made of {rule}.'
    seen = set()
    for name in (variant.name for variant in experiment.variants):
        if not re.fullmatch(rf"{_WORD}(\.{_WORD})*", name) or len(name.encode()) > 2 * MAX_NAME_BYTES:
            yield (
                f'a variant is named "{name}"; its name must have at most {2 * MAX_NAME_BYTES} bytes, '
                f"made of {rule}, with single dots inside."
            )
        elif name in seen:
            yield f'two variants are named "{name}". Remove the repeated value from the sweep.'
        seen.add(name)


def _value_problems(experiment: Experiment, file: _File) -> Iterator[str]:
    if experiment.warmup >= file.duration != NO_DURATION:
        yield f"warmup is {experiment.warmup:g}; it must be less than the duration, {file.duration:g}."
    if not 1 <= experiment.workers <= MAX_WORKERS:
        yield f"workers is {experiment.workers}; it must be from 1 to {MAX_WORKERS:,}."
    total = experiment.max_replications * len(experiment.variants)
    if not 1 <= total <= MAX_REPLICATIONS:
        yield f"it asks for {total:,} replications in all; that must be from 1 to {MAX_REPLICATIONS:,}."
    elif experiment.replications < 1:
        yield f"replications is {experiment.replications}; it must be at least 1."
    if file.max_replications and not file.precision:
        yield "max-replications is the cap for precision, which is not set. Set precision, or remove it."
    if file.max_replications and file.max_replications < (file.replications or 0):
        yield f"max-replications is {file.max_replications}, below replications, {file.replications}."
    if "budget" in file.model_fields_set and not file.uncertain:
        yield "budget goes with uncertain, which is not set. That of a search belongs under optimize."
    epochs = experiment.checkpoint_every_epochs
    if epochs and file.duration / epochs > MAX_CHECKPOINTS:
        yield f"checkpoint-every is {epochs:g}, which makes more than {MAX_CHECKPOINTS:,} checkpoints."
    for path in experiment.inputs or ():
        if not os.path.exists(path):
            yield f"inputs names {path}, which does not exist. Name files or folders, with no wildcards."
    for name, variant in file.variants.items():
        for param in sorted(file.sweep.keys() & {*variant.overrides, *variant.model_fields_set}):
            yield f'variant "{name}" sets {param}, which the sweep sets too. Keep one of them.'
    try:
        experiment.to_bytes()
    except (TypeError, OverflowError, msgspec.EncodeError) as error:
        yield f"a param has a value that cannot be stored: {error}."
