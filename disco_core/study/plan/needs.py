"""What a replication needs while it runs: memory in bytes, and any other resource as a plain number."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from pydantic import ByteSize, TypeAdapter

_PLURALS = {"gpu": "gpus", "cpu": "cpus"}
_LEAST_BYTES = 1e6
_LEAST_AMOUNT = 0.001


def resource_key(name: str) -> str:
    """One spelling for a resource, whether an experiment, a variable or a scheduler names it."""
    key = name.lower().replace("-", "_")
    return _PLURALS.get(key, key)


def read_amount(key: str, value: object) -> float:
    """Zero or more of that resource. Raises ValueError, which says what it must be."""
    try:
        text = str(value).strip()
        amount = float(TypeAdapter(ByteSize).validate_strings(text) if key == "memory" else text)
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
    return ", ".join(
        f"{name}: {amount / 1e9:.4g}GB" if resource_key(name) == "memory" else f"{name}: {amount:g}"
        for name, amount in needs.items()
    )
