"""How a sweep's params and values are written in the names of its variants."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence

_SIGNS = {
    "<=": "le",
    ">=": "ge",
    "!=": "ne",
    "==": "eq",
    "<": "lt",
    ">": "gt",
    "=": "eq",
    "+": "plus",
    "%": "pct",
}


def spell(value: object) -> str:
    """The value's words and numbers, without what a name cannot hold."""
    return "_".join(re.findall(r"[\w-]+(?:\.[\w-]+)*", _text(value)))


def spell_apart(values: Sequence[object]) -> list[str]:
    """As `spell`, but values that differ get names that differ: by their signs in words, or else a number."""
    distinct = {repr(value): value for value in values}
    counts = Counter(map(spell, distinct.values()))
    taken = {name for name, count in counts.items() if count == 1}
    names = {}
    for identity, value in distinct.items():
        name = spell(value)
        if counts[name] > 1:
            stem = spell(re.sub("|".join(map(re.escape, _SIGNS)), lambda sign: _SIGNS[sign[0]], _text(value)))
            numbered = (f"{stem}_{number}" for number in range(2, len(values) + 2))
            name = next(each for each in (stem, *numbered) if each not in taken)
            taken.add(name)
        names[identity] = name
    return [names[repr(value)] for value in values]


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, default=str)
