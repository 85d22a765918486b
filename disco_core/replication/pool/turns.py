"""Which of several workers gets the next replication. No result depends on it."""

from __future__ import annotations

import itertools
import random
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, Literal, TypeVar

Placement = Literal["warm", "round-robin", "least-active", "least-total", "random"]
T = TypeVar("T", bound=Hashable)


class Turns(Generic[T]):
    """Ranks candidates by a policy, and remembers who has had a turn."""

    def __init__(self, placement: Placement = "warm") -> None:
        self._placement, self._clock = placement, itertools.count(1)
        self._latest: dict[T, int] = {}
        self._totals = Counter[T]()

    def ranked(self, candidates: Sequence[T], active: Callable[[T], int] = lambda _: 0) -> list[T]:
        """The best first. Ties keep the given order, which is that of `warm`."""
        keys: dict[Placement, Callable[[T], float]] = {
            "warm": lambda _: 0,
            "round-robin": lambda each: self._latest.get(each, 0),
            "least-active": active,
            "least-total": lambda each: self._totals[each],
            "random": lambda _: random.SystemRandom().random(),  # The global generator is the model's.
        }
        return sorted(candidates, key=keys[self._placement])

    def record(self, chosen: T) -> None:
        self._latest[chosen] = next(self._clock)
        self._totals[chosen] += 1

    def forget(self, gone: T) -> None:
        self._latest.pop(gone, None)
        del self._totals[gone]
