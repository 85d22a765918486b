"""Amounts as an experiment spells them: times, memory in bytes, and any other resource as a plain number."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from pydantic import ByteSize, TypeAdapter

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_PLURALS = {"gpu": "gpus", "cpu": "cpus"}
_LEAST_BYTES = 1e6
_LEAST_AMOUNT = 0.001


def positive(value: object) -> float | None:
    """The finite, positive number that `value` spells, if it spells one."""
    try:
        number = float(str(value))
    except ValueError:
        return None
    if 0 < number < math.inf:
        return number
    return None


def seconds(value: object) -> float:
    """Of a time such as 30s or 5 min. Raises ValueError, which says what it must be."""
    match = re.fullmatch(r"(.*?)\s*([a-z]+)", str(value).strip())
    if match and match[2] in _SECONDS:
        number = positive(match[1])
        if number:
            return number * _SECONDS[match[2]]
    raise ValueError("it must be a time above zero with its unit, such as 30s, 5m or 2h")


def resource_key(name: str) -> str:
    """One spelling for a resource, whether an experiment, a variable or a scheduler names it."""
    key = name.lower().replace("-", "_")
    return _PLURALS.get(key, key)


def read_amount(key: str, value: object) -> float:
    """Zero or more of that resource. Raises ValueError, which says what it must be."""
    try:
        text = str(value).strip()
        if key == "memory":
            amount = float(TypeAdapter(ByteSize).validate_strings(text))
        else:
            amount = float(text)
    except ValueError:
        amount = math.nan
    if key == "memory" and not amount >= _LEAST_BYTES:
        raise ValueError("must be a size with its unit, such as 500MB or 8GB")
    if not (amount == 0 or _LEAST_AMOUNT <= amount < math.inf):
        raise ValueError("must be a number, such as 1 or 0.5")
    if key in _PLURALS.values() and amount > 1 and not amount.is_integer():
        raise ValueError("must be a whole number, or a part of one")
    return amount


def read_needs(given: object) -> dict[str, float]:
    """The `resources` of an experiment, by `resource_key`. Raises ValueError."""
    if not isinstance(given, Mapping | None):
        raise ValueError("it must give an amount for each name, such as {memory: 8GB, licence: 1}")
    needs: dict[str, float] = {}
    for name, value in (given or {}).items():
        key = resource_key(str(name))
        if not re.fullmatch(r"[a-z][a-z0-9_]*", key) or key == "starts":
            raise ValueError(f'"{name}" cannot name a resource; use letters, digits and _, and not "starts"')
        if key in needs:
            raise ValueError(f'it names "{key}" twice')
        try:
            needs[key] = read_amount(key, value)
        except ValueError as error:
            raise ValueError(f"its {name} {error}") from None
    return {key: amount for key, amount in needs.items() if amount}


def spell_needs(needs: Mapping[str, float]) -> str:
    """Such as "memory: 8GB, licence: 1"."""
    parts = []
    for name, amount in needs.items():
        if resource_key(name) == "memory":
            parts.append(f"{name}: {amount / 1e9:.4g}GB")
        else:
            parts.append(f"{name}: {amount:g}")
    return ", ".join(parts)
