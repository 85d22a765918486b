"""Keeps a replication's answer from depending on its process, and says where a model defeats that."""

from __future__ import annotations

import os
import random
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from types import ModuleType

import numpy as np

from disco_core.kernel.streams import entropy
from disco_core.provenance.hazards import line_that_changes, set_order, stray_chance
from disco_core.provenance.leaks import SharedState, Variable
from disco_core.provenance.trail import Trail

_NAMED_AT_MOST = 5
_KEEP_OFF_RANDOM = {"numpy", "numba", "scipy", "pandas", "pyarrow", "simpy", "disco_models"}


def seed_globals(*parts: object) -> None:
    """Seeds `random`, NumPy's global generator and Ciw's from these numbers and texts alone."""
    key = entropy("globals", *parts)
    if ciw := sys.modules.get("ciw"):
        ciw.seed(int.from_bytes(key[8:16]))
    random.seed(key[:16])
    np.random.seed(np.frombuffer(key[16:], "<u4"))


class Conduct:
    """Watches the replications of one loaded model.

    A function is one call in one process, so it is `whole`: seeding the global generators is enough, and so
    is putting its variables back. Nodes may be spread over workers and resumed, which neither survives.
    """

    def __init__(
        self,
        trail: Trail,
        modules: Callable[[], Iterable[ModuleType]],
        sources: Mapping[str, bytes],
        whole: bool = False,
    ) -> None:
        self._trail, self._modules, self._is_whole = trail, modules, whole
        self._more_sources = sources
        self._state: SharedState | None = None
        self._numpy_at: object = None
        self._python_at: object = None

    def seed(self, *parts: object) -> None:
        """Leaves the global generators alone unless the model is seen to use them."""
        if self._draws and not self._is_whole:
            seed_globals(*parts)

    def begin(self, *parts: object) -> None:
        self.seed(*parts)
        self._state = self._state or SharedState(self._modules())
        self._numpy_at, self._python_at = _numpy_position(), self._python_position()

    def end(self) -> list[str]:
        """Warnings. If the replication has left state behind, the model is loaded afresh for the next."""
        leaks = self._state.changed()[:_NAMED_AT_MOST] if self._state else []
        self._trail.is_spoiled |= bool(leaks)
        hazards = [*self._draws, *self._orders]
        if self._is_whole:
            return hazards
        if not self._draws and self._numpy_at != _numpy_position():
            hazards.append(
                "The model has a library draw from NumPy's global generator, so the answer differs between "
                "runs. Pass it self.rng."
            )
        if not self._draws and self._python_at != self._python_position():
            hazards.append(
                "The model has a library draw from Python's global generator, so the answer differs between "
                "runs. Pass it a seed from self.rng."
            )
        return [*hazards, *dict.fromkeys(map(self._explain, leaks))]

    @property
    def _sources(self) -> dict[str, bytes]:
        return {**self._more_sources, **self._trail.sources}

    @cached_property
    def _draws(self) -> list[str]:
        return list(stray_chance(self._sources, seeded=self._is_whole))

    @cached_property
    def _orders(self) -> list[str]:
        is_fixed = not sys.flags.hash_randomization and os.environ.get("PYTHONHASHSEED", "0") == "0"
        return [] if is_fixed else list(set_order(self._sources))

    @cached_property
    def _uses_libraries(self) -> bool:
        packages = {
            name.partition(" ")[2] for name in self._trail.dependencies() if name.startswith("package ")
        }
        return bool(packages - _KEEP_OFF_RANDOM)

    def _python_position(self) -> object:
        """A store's client draws its back-off there too, so it counts only if a library may be to blame."""
        return random.getstate() if self._uses_libraries else None

    def _explain(self, variable: Variable) -> str:
        file, line = line_that_changes(self._sources, variable.file, variable.name.rpartition(".")[2])
        if variable.is_cache:
            return (
                f"{file}, line {line}: the model changes what {variable.name} has cached, so a replication "
                "sees what earlier ones in its process did. Change a copy."
            )
        return (
            f"{file}, line {line}: the model changes {variable.name}, which lies outside its nodes. Other "
            "workers and a resume do not see that, so the answer can depend on them. Keep it in an attribute "
            "of the node or, if it only saves work, use functools.cache."
        )


def _numpy_position() -> object:
    state = np.random.get_state(legacy=False)["state"]
    return (state["pos"], int(state["key"][0])) if "key" in state else repr(state)
