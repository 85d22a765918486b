"""Checks an experiment's params against what a model takes."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

from disco_core.errors import InputError, suggestion

_NO_DEFAULT = inspect.Parameter.empty
_LOOKS_NUMERIC = re.compile(r"\W*\d[\d\W]*")


def check_params(
    given: Mapping[str, Any], declared: Mapping[str, Any] | None, initializers: Iterable[Any], source: str
) -> list[str]:
    """Raises InputError for a param that is surely wrong, and returns a warning for one that may be.

    A model that declares nothing and takes `**params` could read any name, so its source is searched.
    """
    parameters = [each for function in initializers for each in _parameters(function)]
    named = [each for each in parameters if each.kind is not each.VAR_KEYWORD]
    defaults = {each.name: each.default for each in named} | dict(declared or {})
    needed = {each.name for each in named if each.default is _NO_DEFAULT} - {*given, *(declared or ())}
    problems = [f'The model needs the param "{name}".' for name in sorted(needed)]
    warnings = []
    for name, value in given.items():
        if name in defaults:
            if cause := _misread(value, defaults[name]):
                problems.append(f'The param "{name}" is {value!r}; {cause}')
        elif declared is not None or len(named) == len(parameters):
            hint = suggestion(name.lower(), defaults) or f" It takes {', '.join(defaults) or 'none'}."
            problems.append(f'The model has no param "{name}".{hint}')
        elif not re.search(rf"\b{re.escape(name)}\b", source):
            hint = suggestion(name, set(re.findall(r"\w+", source)))
            warnings.append(f'The param "{name}" occurs nowhere in the source of the model.{hint}')
    if problems:
        raise InputError(*problems)
    return warnings


def _parameters(method: Any) -> list[inspect.Parameter]:
    _self, *others = inspect.signature(method).parameters.values()
    return [each for each in others if each.kind is not each.VAR_POSITIONAL]


def _misread(value: Any, default: Any) -> str | None:
    """Why YAML cannot have read the value as its author meant it, judging by the default's type."""
    if isinstance(default, bool):
        return "it must be true or false." if isinstance(value, str) else None
    if isinstance(default, int | float) and isinstance(value, str) and _LOOKS_NUMERIC.fullmatch(value):
        return "write it as a plain number, such as 0.95 or 1200, without quotes."
    if isinstance(default, str) and isinstance(value, bool):
        return "it must be text, so put it in quotes."
    return None
