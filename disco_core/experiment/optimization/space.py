"""The decisions of a search. Each has numbered values, so a candidate is a tuple of whole numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeGuard

from disco_core.scenario.edits.cells import whole_if_it_is
from disco_core.study.plan.goal import Range

Point = tuple[int, ...]

_FINE = 10**9  # The number of steps that stands for a range with none.
_DIGITS = 4


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is an int or a float, and no bool."""
    return isinstance(value, int | float) and not isinstance(value, bool)


@dataclass(frozen=True)
class Decision:
    """A param or a cell, and the values that it may take. `old` is the baseline's; None if it is blank."""

    name: str
    values: Range | Sequence[Any]
    old: Any = None
    start: Any = None
    """The value to search from, if there is one."""
    is_known: bool = False
    """Whether the model can propose a range for it."""
    is_guided: bool = False
    """Whether the model's own steps can set it."""

    @cached_property
    def count(self) -> int:
        """How many values it may take."""
        span = self.values
        if not isinstance(span, Range):
            return len(span)
        if span.min == span.max:
            return 1
        if span.step is None:
            return _FINE + 1
        return math.floor((span.max - span.min) / span.step + 1e-9) + 1

    @cached_property
    def is_ordered(self) -> bool:
        """Whether its values are numbers, as opposed to choices."""
        return isinstance(self.values, Range) or all(map(is_number, self.values))

    def value(self, index: int) -> Any:
        """The value that has this index."""
        span = self.values
        if not isinstance(span, Range):
            return span[index]
        if span.step is not None:
            # In decimal, so that three steps of 0.1 make 0.3.
            return whole_if_it_is(float(Decimal(repr(span.min)) + index * Decimal(repr(span.step))))
        width = span.max - span.min
        exact = span.min + width * index / _FINE
        size = min(width, max(abs(exact), width / _FINE)) or 1
        return min(max(round(exact, _DIGITS - math.floor(math.log10(size))), span.min), span.max)

    def index(self, value: Any) -> int:
        """The index of the nearest value. For one of the wrong kind it is the middle, or the first choice."""
        if not self.is_ordered:
            return next((at for at in range(self.count) if self.value(at) == value), 0)
        if not is_number(value) or not math.isfinite(value):
            return self.count // 2
        span = self.values
        if not isinstance(span, Range):
            return min(range(self.count), key=lambda at: abs(span[at] - value))
        step = span.step or (span.max - span.min) / _FINE or 1
        return min(max(round((value - span.min) / step), 0), self.count - 1)

    def edge(self, index: int) -> str | None:
        """The end of its range at which the value lies, if any."""
        if not isinstance(self.values, Range) or self.count < 3:
            return None
        near = 0
        if self.values.step is None:
            near = self.count // 500
        if index <= near:
            return "min"
        if index >= self.count - 1 - near:
            return "max"
        return None


@dataclass(frozen=True)
class Space:
    """The points that differ from `start` in the `free` decisions alone."""

    decisions: Sequence[Decision]
    start: Point
    free: Sequence[int]

    @classmethod
    def of(cls, decisions: Sequence[Decision]) -> Space:
        """The whole space, in which every decision that has several values is free."""
        start = tuple(decision.index(decision.start) for decision in decisions)
        return cls(decisions, start, [at for at, decision in enumerate(decisions) if decision.count > 1])

    @property
    def size(self) -> int:
        """How many points it has."""
        return math.prod(self.decisions[at].count for at in self.free)

    def setting(self, point: Point) -> dict[str, Any]:
        """Each decision's value at the point, by its name."""
        return {each.name: each.value(index) for each, index in zip(self.decisions, point, strict=True)}

    def point(self, indices: Sequence[int]) -> Point:
        """The point that has these indices for the free decisions."""
        return moved(self.start, dict(zip(self.free, indices, strict=True)))

    def points(self) -> Iterator[Point]:
        """All its points."""
        return map(self.point, itertools.product(*(range(self.decisions[at].count) for at in self.free)))

    def at_share(self, share: float) -> Point:
        """The point at which every free decision is that far along its values."""
        return self.point([round(share * (self.decisions[at].count - 1)) for at in self.free])


def moved(point: Point, indices: dict[int, int]) -> Point:
    """The point with other indices for some decisions, which are given by their position."""
    return tuple(int(indices.get(at, index)) for at, index in enumerate(point))
