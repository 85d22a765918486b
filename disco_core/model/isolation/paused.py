"""A replication's random numbers for a run that its caller steps through."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from disco_core.model.isolation.chance import Chance
from disco_core.model.isolation.generators import global_generators
from disco_core.model.isolation.guards import Key, ThreadGuard
from disco_core.model.isolation.isolation import Isolation


class PausedChance:
    """The numbers are those of a worker. Nothing is put back, since a test may want to look at it."""

    def __init__(
        self, isolation: Isolation, key: Key, locate: Callable[[], tuple[str, float] | None]
    ) -> None:
        self._chance = Chance(*key)
        self._chance.locators.append(locate)
        callers = _global_states()
        for guard in (ThreadGuard(), *isolation.guards()):
            guard.start(key)
        self._states = _swap_for(callers)

    @contextmanager
    def resumed(self) -> Iterator[None]:
        """Outside this block, the caller has its own global generators."""
        callers = _swap_for(self._states)
        self._chance.begin()
        try:
            yield
        finally:
            self._chance.end()
            self._states = _swap_for(callers)


def _global_states() -> dict[str, Any]:
    return {name: generator.getstate() for name, generator in global_generators().items()}


def _swap_for(states: dict[str, Any]) -> dict[str, Any]:
    """Returns the states that the global generators had."""
    before, generators = _global_states(), global_generators()
    for name, state in states.items():
        generators[name].setstate(state)
    return before
