"""Params that no experiment file could hold, such as an array, a DataFrame or a function.

They travel with the captured code, and a label stands for each in the experiment.
"""

from __future__ import annotations

import enum
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Objects = dict[str, dict[str, Any]]
"""By param and by label."""

_LONGEST_LABEL = 30


def labelled(keys: Mapping[str, Any]) -> tuple[dict[str, Any], Objects]:
    """An experiment's keys with labels in place of such params, and what the labels stand for."""
    is_scenario_a_param = "scenario" in _mapping(keys.get("params"))
    objects: Objects = {}

    def one(name: str, value: Any) -> Any:
        if _is_plain(value):
            return value
        return _label(value, objects.setdefault(name, {}))

    def several(name: str, values: Any) -> Any:
        if name == "scenario" and not is_scenario_a_param:
            return values
        is_listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0
        if is_listed:
            return [one(name, value) for value in values]
        return values

    def in_variant(name: str, value: Any) -> Any:
        if name == "params":
            return _each_param(value, one)
        if name == "scenario":
            return value
        return one(name, value)

    changed = {
        "params": _each_param(keys.get("params"), one),
        "sweep": _each_param(keys.get("sweep"), several),
    }
    variants = keys.get("variants")
    if isinstance(variants, Mapping):
        changed["variants"] = {name: _each_param(each, in_variant) for name, each in variants.items()}
    return {key: changed.get(key, value) for key, value in keys.items()}, objects


def with_scenario_as_param(keys: Mapping[str, Any]) -> dict[str, Any]:
    """For a function with an argument `scenario`: what a variant or the sweep gives under that name is it."""
    keys, params = dict(keys), dict(_mapping(keys.get("params")))
    swept = _mapping(keys.get("sweep")).get("scenario")
    if isinstance(swept, list | tuple) and swept:
        keys["params"] = {"scenario": swept[0]} | params
    if isinstance(keys.get("variants"), Mapping):
        keys["variants"] = {name: _among_params(each) for name, each in keys["variants"].items()}
    return keys


def _among_params(variant: Any) -> Any:
    if "scenario" not in _mapping(variant):
        return variant
    others = dict(variant)
    params = {**_mapping(variant.get("params")), "scenario": others.pop("scenario")}
    return others | {"params": params}


def _mapping(given: Any) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    return {}


def objects_in(params: Mapping[str, Any], objects: Objects) -> dict[str, Any]:
    """What those of the params that are labels stand for."""
    texts = ((name, value) for name, value in params.items() if isinstance(value, str))
    return {name: objects[name][text] for name, text in texts if text in objects.get(name, ())}


def _each_param(given: Any, change: Callable[[str, Any], Any]) -> Any:
    """A cell is no param. What is no mapping is refused later."""
    if not isinstance(given, Mapping):
        return given
    return {name: change(name, value) if str(name).isidentifier() else value for name, value in given.items()}


def _is_plain(value: Any) -> bool:
    """Whether it comes back from a store as it was."""
    if type(value) is list:
        return all(map(_is_plain, value))
    if type(value) is dict:
        return all(map(_is_plain, [*value, *value.values()]))
    if type(value) is int:
        return abs(value) < 2**63
    if isinstance(value, np.generic):
        return value.dtype.kind in "biufU"
    return value is None or type(value) in (bool, float, str)


def _label(value: Any, known: dict[str, Any]) -> str:
    """A new one, unless this very object has one."""
    stem = _name_of(value)
    for number in itertools.count(1):
        if number == 1:
            label = f"<{stem}>"
        else:
            label = f"<{stem} {number}>"
        if known.setdefault(label, value) is value:
            break
    return label


def _name_of(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return str(value.name)
    name = getattr(value, "__name__", None)
    if callable(value) and isinstance(name, str):
        return name.strip("<>")
    text = repr(value)
    is_telling = len(text) <= _LONGEST_LABEL and "\n" not in text and " at 0x" not in text.lower()
    if is_telling and any(map(str.isalnum, text)):
        return text
    return type(value).__name__
