"""A sweep's grid, and how each of its points is written in the name of a variant."""

from __future__ import annotations

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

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


class GridPoint(NamedTuple):
    """One value for each param of a sweep, and the spelling of each."""

    values: dict[str, Any]
    spellings: dict[str, str]

    @property
    def name_parts(self) -> list[str]:
        """Such as "servers=2", for each param."""
        return [f"{spell(param.replace('.*.', '.all.'))}={text}" for param, text in self.spellings.items()]


def grid_points(sweep: Mapping[str, Sequence[Any]]) -> Iterator[GridPoint]:
    """Every combination of the values, with the last param changing fastest. An empty sweep has one."""
    axes = [list(zip(values, spell_apart(values), strict=True)) for values in sweep.values()]
    for pairs in itertools.product(*axes):
        point = GridPoint({}, {})
        for param, (value, spelling) in zip(sweep, pairs, strict=True):
            point.values[param], point.spellings[param] = value, spelling
        yield point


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
