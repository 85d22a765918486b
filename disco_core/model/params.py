"""Reads an experiment's params as they were meant, and checks them against what a model takes."""

from __future__ import annotations

import inspect
import re
import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from disco_core.errors import InputError, suggestion
from disco_core.model.documents import read_scalar
from disco_core.model.spec import ModelSpec
from disco_core.tables.text import squash

_NO_DEFAULT = inspect.Parameter.empty
_SETTINGS = ("model", "duration", "warmup", "replications", "seed", "workers")
_MISPLACED = " As a setting it belongs at the top of the file, and holds for all variants."
_LOOKS_NUMERIC = re.compile(r"\W*\d[\d\W]*")
_DECIMAL = re.compile(r"-?\d*\.\d+")
_KINDS = {"str": "", "int": 0, "float": 0.0}
_known: weakref.WeakKeyDictionary[Any, list[inspect.Parameter]] = weakref.WeakKeyDictionary()


def read_params(given: Mapping[str, Any], spec: ModelSpec, initializers: Iterable[Any]) -> dict[str, Any]:
    """Each value in the type of its default, or as `choices` spells it, where that is beyond doubt."""
    initializers = list(initializers)
    defaults = param_defaults(spec, initializers) | _annotated_kinds(spec, initializers)
    meant = {}
    for name, value in given.items():
        if name in (spec.params or {}) and defaults[name] is None and _is_plain_decimal(value):
            value = float(value)
        meant[name] = _meant(value, defaults.get(name), spec.choices.get(name, ()))
    return meant


def check_params(
    given: Mapping[str, Any], spec: ModelSpec, initializers: Sequence[Any], source: str
) -> list[str]:
    """Raises InputError for a param that is surely wrong, and returns a warning for one that may be.

    A model that declares nothing and takes `**params` could read any name, so its source is searched.
    """
    parameters = [each for function in initializers for each in parameters_of(function)]
    named = [each for each in parameters if each.kind is not each.VAR_KEYWORD]
    declared, defaults = spec.params, param_defaults(spec, initializers)
    needed = {each.name for each in named if each.default is _NO_DEFAULT} - {*given, *(declared or ())}
    problems = [f'The model needs the param "{name}".' for name in sorted(needed)]
    warnings = []
    for name, value in read_params(given, spec, initializers).items():
        if name in defaults:
            cause = _misread(value, defaults[name], spec.choices.get(name, ()))
            if cause:
                problems.append(f'The param "{name}" is {value!r}; {cause}')
            elif name not in spec.choices and _may_be_number(value, defaults[name]):
                warnings.append(f'The param "{name}" is the text {value!r}, and not a number.')
        elif declared is not None or len(named) == len(parameters):
            hint = suggestion(name.lower(), defaults) or f" It takes {', '.join(defaults) or 'none'}."
            if name in _SETTINGS:
                hint = _MISPLACED
            problems.append(f'The model has no param "{name}".{hint}')
        elif name in _SETTINGS and not re.search(f"['\"]{name}['\"]", source):
            warnings.append(f'The model does not seem to read the param "{name}".{_MISPLACED}')
        elif not re.search(rf"\b{re.escape(name)}\b", source):
            hint = suggestion(name, set(re.findall(r"\w+", source)))
            warnings.append(f'The param "{name}" occurs nowhere in the source of the model.{hint}')
    if problems:
        raise InputError(*problems)
    return warnings


def param_defaults(spec: ModelSpec, initializers: Iterable[Any]) -> dict[str, Any]:
    parameters = (each for function in initializers for each in parameters_of(function))
    named = {each.name: each.default for each in parameters if each.kind is not each.VAR_KEYWORD}
    return named | (spec.params or {})


def numeric_kinds(initializers: Iterable[Any]) -> dict[str, type]:
    """`int` or `float`, for each param that is annotated so."""
    named = {each.name: _annotation(each) for function in initializers for each in parameters_of(function)}
    return {name: type(_KINDS[kind]) for name, kind in named.items() if kind in ("int", "float")}


def parameters_of(method: Any) -> list[inspect.Parameter]:
    """All but `self` and `*args`. They are kept, since finding them is a tenth of a small replication."""
    known = _known.get(method)
    if known is None:
        _self, *others = inspect.signature(method).parameters.values()
        known = _known[method] = [each for each in others if each.kind is not each.VAR_POSITIONAL]
    return known


def _meant(value: Any, default: Any, choices: Sequence[str]) -> Any:
    if not isinstance(value, str) or value in choices:
        return value
    if choices or isinstance(default, str):
        return next((choice for choice in choices if squash(choice) == squash(value)), value)
    text = value.strip()
    # An exponent, because 95.1 / 100 is not the float that 0.951 is.
    plain = read_scalar(re.sub(r"\s*%$", "e-2", text))
    if isinstance(default, bool):
        if isinstance(plain, bool):
            return plain
        return value
    is_number = isinstance(default, int | float) or text.endswith("%")
    if is_number and type(plain) in (int, float):
        return plain
    return value


def _annotated_kinds(spec: ModelSpec, initializers: Iterable[Any]) -> dict[str, Any]:
    """For each param whose annotation tells its kind where no default does, a value of that kind."""
    kinds = {}
    for function in initializers:
        for each in parameters_of(function):
            is_open = each.default is None or each.default is _NO_DEFAULT
            kind = _annotation(each)
            if is_open and kind in _KINDS and each.name not in (spec.params or {}):
                kinds[each.name] = _KINDS[kind]
    return kinds


def _annotation(parameter: inspect.Parameter) -> str:
    return inspect.formatannotation(parameter.annotation).strip("'").removesuffix(" | None")


def _is_plain_decimal(value: Any) -> bool:
    """Whether it is text that a float would be written as, letter for letter: 0.95, but not 12.10."""
    return isinstance(value, str) and bool(_DECIMAL.fullmatch(value)) and repr(float(value)) == value


def _may_be_number(value: Any, default: Any) -> bool:
    if not isinstance(value, str) or isinstance(default, str):
        return False
    if isinstance(default, int | float):
        return True
    is_quoted = type(read_scalar(value)) in (int, float)  # So its author meant text.
    return bool(_LOOKS_NUMERIC.fullmatch(value)) and not is_quoted and not value.endswith("%")


def _misread(value: Any, default: Any, choices: Sequence[str]) -> str | None:
    """Why YAML cannot have read the value as its author meant it, judging by the default's type."""
    if choices and value not in (*choices, default):
        return f"it must be one of {', '.join(choices)}.{suggestion(str(value), choices)}"
    if isinstance(default, bool):
        if isinstance(value, str):
            return "it must be true or false."
        return None
    if isinstance(default, int | float) and isinstance(value, str) and _LOOKS_NUMERIC.fullmatch(value):
        return "write it as a plain number, such as 0.95 or 1200."
    if isinstance(default, str) and isinstance(value, bool):
        return "it must be text, so put it in quotes."
    return None
