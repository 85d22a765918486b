"""The experiment file's `uncertain`, `observed` and `design`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.model.spec import NO_DURATION
from disco_core.replication.varied import Input, InputTable, Operation
from disco_core.scenario.distributions import CONSTANT, LARGEST, SEQUENCE, is_named, parse
from disco_core.storage.blobs import BlobStore
from disco_core.study.plan.definition import Experiment, Observation
from disco_core.study.plan.goal import read_number, require_keys
from disco_core.study.plan.input_tables import (
    GivenTable,
    has_password,
    is_table,
    read_curve,
    read_input_table,
    store_input_table,
)
from disco_core.tables.conventions import Conventions
from disco_core.tables.source import is_table_name

DEFAULT_REPLICATIONS = 100
"""Of an experiment with `uncertain` or `observed`. Fewer say little about a range of 95%."""

_OPERATIONS: dict[str, Operation] = {"value": "set", "times": "times", "plus": "plus"}
_ENDS = np.array([1e-9, 1 - 1e-9])
_FORMS = 'it must be a range such as {min: 3, max: 5}, a distribution such as "normal(mean=4, sd=1)", a list'


class Seen(NamedTuple):
    """An entry of `observed`, before a curve's table has been read."""

    value: float | str | GivenTable
    over: int = 1
    sd: float = 0.0


def read_input(given: object) -> Input:
    """An entry of `uncertain`, with no name yet. A table has only its file. Raises ValueError."""
    if not isinstance(given, Mapping):
        return _source(given)
    require_keys(given, ("min", "max", "step", "varies", *_OPERATIONS))
    varies = given.get("varies", False)
    if not isinstance(varies, bool):
        raise ValueError("varies must be true or false")
    named = [key for key in _OPERATIONS if key in given]
    if len(named) > 1 or (named and given.keys() & {"min", "max"}):
        raise ValueError("it takes only one of value, times, plus, and a min with a max")
    if not named:
        return replace(_range(given), varies=varies)
    inner = given[named[0]]
    if isinstance(inner, Mapping):
        require_keys(inner, ("min", "max", "step"))
        drawn = _range({**given, **inner})
    else:
        drawn = replace(_source(inner), step=_step(given))
    if named != ["value"] and not all(type(each) in (int, float) for each in drawn.choices):
        raise ValueError(f"{named[0]} needs numbers")
    return replace(drawn, operation=_OPERATIONS[named[0]], varies=varies)


def read_table_name(given: object) -> InputTable:
    """A table of draws or a design, which has only its file unless it came from Python. Raises ValueError."""
    if isinstance(given, InputTable):
        return given
    if not isinstance(given, str) or not given.strip():
        raise ValueError("it must name a table, such as inputs.csv, with a column for each param or cell")
    return InputTable("", 0, (), given)


def read_observed(given: object) -> Seen:
    """An entry of `observed`. Raises ValueError."""
    if not isinstance(given, Mapping):
        return Seen(_observed_value(given))
    require_keys(given, ("value", "over", "sd"))
    if "value" not in given:
        raise ValueError("it needs a value, as in {value: 0.129, over: 20}")
    over, sd = read_number(given.get("over", 1), "over"), read_number(given.get("sd", 0), "sd")
    if over < 1 or over % 1:
        raise ValueError("over counts the runs that were pooled, so it must be a whole number from 1 up")
    if sd < 0:
        raise ValueError("sd must be 0 or more")
    return Seen(_observed_value(given["value"]), int(over), sd)


def inputs_in(
    section: InputTable | Mapping[str, Input], folder: Path, conventions: Conventions
) -> Iterator[Input]:
    """Each with its name, and its table read. Raises InputError."""
    if isinstance(section, InputTable):
        yield from table_at(section, folder, conventions).inputs()
        return
    for name, each in section.items():
        if each.table:
            each = replace(each, table=table_at(each.table, folder, conventions))
        if each.table and name not in each.table.names:
            listed = ", ".join(each.table.names)
            raise InputError(
                f'{each.table.file or "The table"} has no column "{name}". It has {listed:.300}.'
            )
        if each.table and each.operation == "set":
            each = replace(each, operation=each.table.operations[each.table.names.index(name)])
        if has_password({name: list(each.choices)}):
            raise InputError(
                f"uncertain.{name} lists a password, which would be stored. Set it in a variant."
            )
        yield replace(each, name=name)


def table_at(table: InputTable, folder: Path, conventions: Conventions) -> InputTable:
    """The table with all that its file says. Raises InputError."""
    if table.digest:
        return table
    return read_input_table(_path(table.file, folder), conventions)


def observations_in(
    section: Mapping[str, Seen], folder: Path, conventions: Conventions
) -> Iterator[Observation]:
    """With each curve read. Raises InputError."""
    for metric, (value, over, sd) in section.items():
        if isinstance(value, float):
            yield Observation(metric, (value,), (sd,), over)
            continue
        if isinstance(value, str):
            value = _path(value, folder)
        curve = read_curve(value, metric, conventions)
        yield Observation(metric, curve.values, curve.sds or (sd,) * len(curve.times), over, curve.times)


def input_problems(experiment: Experiment) -> Iterator[str]:
    """What makes the three sections bad input, whatever the model."""
    for each in experiment.observed:
        if each.times and experiment.duration != NO_DURATION and each.times[-1] > experiment.duration:
            yield (
                f"observed.{each.metric} goes on until {each.times[-1]:g}, and the run ends at "
                f"{experiment.duration:g}. Make the run longer, or the curve shorter."
            )
    if experiment.optimize:
        for unsure in experiment.uncertain:
            if unsure.operation == "set" and unsure.name in experiment.optimize.vary:
                yield f"{unsure.name} is under uncertain and vary. Keep one, or draw a factor with times."
    if experiment.design is None:
        return
    for key in ("precision", "expect", "observed", "optimize"):
        if getattr(experiment, key):
            yield f"{key} is about single variants, and does not go with a design. Remove one of the two."
    drawn = {each.name for each in experiment.uncertain if each.operation == "set"}
    for name in (each.name for each in experiment.design.inputs() if each.operation == "set"):
        if name in drawn:
            yield f"{name} is both uncertain and a column of the design. Keep one of them."
        if any(name in variant.own for variant in experiment.variants):
            yield f"{name} is a column of the design, and a variant or the sweep sets it too. Keep one."


def as_in_a_file(keys: Mapping[str, Any], store: BlobStore) -> dict[str, Any]:
    """The options of `simulate`, with Python's ranges and tables as the sections take them."""
    keys = dict(keys)
    if isinstance(keys.get("design"), Mapping) or is_table(keys.get("design")):
        keys["design"] = store_input_table(store, "design", keys["design"])
    if is_table(keys.get("uncertain")):
        keys["uncertain"] = store_input_table(store, "uncertain", keys["uncertain"])
    elif isinstance(keys.get("uncertain"), Mapping):
        keys["uncertain"] = {name: _drawn(each, store) for name, each in keys["uncertain"].items()}
    if isinstance(keys.get("observed"), Mapping):
        keys["observed"] = {name: _seen(each) for name, each in keys["observed"].items()}
    return keys


def python_range(given: Any) -> Any:
    """Python's ways to write a range, `(0, 10)` and `range(0, 11)`, as a min and a max."""
    if isinstance(given, range) and given:
        low, high = sorted((given[0], given[-1]))
        return {"min": low, "max": high, "step": abs(given.step)}
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_real, given)):
        return {"min": given[0], "max": given[1]}
    return given


def _is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _drawn(given: Any, store: BlobStore) -> Any:
    if isinstance(given, Mapping):
        return {key: _drawn(value, store) for key, value in given.items()}
    if is_table(given) and hasattr(given, "columns"):
        return store_input_table(store, "uncertain", given)
    return python_range(given)


def _seen(given: Any) -> Any:
    if is_table(given) or (isinstance(given, Mapping) and "time" in given):
        return GivenTable(given)
    if isinstance(given, Mapping) and "value" in given:
        return {**given, "value": _seen(given["value"])}
    return given


def _source(given: object) -> Input:
    if isinstance(given, InputTable) or (isinstance(given, str) and is_table_name(given)):
        return Input("", table=read_table_name(given))
    if isinstance(given, list):
        if not given or not all(isinstance(each, str | int | float) for each in given):
            raise ValueError("a list needs values to choose from, each a number or a text")
        if all(map(_is_real, given)):
            given = sorted(given)
        return Input("", choices=tuple(given))
    if not isinstance(given, str) or not (is_named(given) or "(" in given):
        raise ValueError(f"{_FORMS} or a table. A value that is known belongs under params")
    law = parse(given, is_signed=True)
    if law.kind == SEQUENCE:
        raise ValueError("a sequence has an order, so it cannot be drawn from. Use empirical")
    if law.kind == CONSTANT or len(set(law.quantiles(_ENDS).tolist())) == 1:
        raise ValueError("it has only one value. A value that is known belongs under params")
    return Input("", distribution=str(law))


def _range(given: Mapping[str, Any]) -> Input:
    if not {"min", "max"} <= given.keys():
        raise ValueError("a range needs both a min and a max")
    low, high, step = read_number(given["min"], "min"), read_number(given["max"], "max"), _step(given)
    if low >= high:
        raise ValueError(f"the range from {low:g} to {high:g} is empty. Its min must lie below its max")
    if max(-low, high) > LARGEST:
        raise ValueError(f"its min and its max must lie within {LARGEST:g} of 0")
    if step > (high - low) * (1 + 1e-9) or 0 < step < (high - low) / LARGEST:
        raise ValueError("its step must fit between its min and its max")
    is_whole = isinstance(given["min"], int) and isinstance(given["max"], int)
    return Input("", distribution=f"uniform({low!r}, {high!r})", step=step, has_whole_bounds=is_whole)


def _step(given: Mapping[str, Any]) -> float:
    if given.get("step") is None:
        return 0.0
    step = read_number(given["step"], "step")
    if step <= 0:
        raise ValueError("its step must be above zero")
    return step


def _observed_value(given: object) -> float | str | GivenTable:
    if isinstance(given, GivenTable) or (isinstance(given, str) and is_table_name(given)):
        return given
    try:
        return read_number(given, "it")
    except ValueError:
        raise ValueError(
            f"it must be a number, or a curve's table such as counts.csv, not {given!s:.40}"
        ) from None


def _path(reference: str, folder: Path) -> str:
    return os.path.abspath(folder / os.path.expanduser(reference.replace("\\", "/")))
