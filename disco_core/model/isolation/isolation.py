"""The guards that keep all that one loaded model can reach."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import ModuleType

from disco_core.model.dependencies.installed import is_compiled
from disco_core.model.dependencies.libraries import is_known
from disco_core.model.dependencies.reach import loaded_modules
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.isolation.carrying import ALWAYS_REACHED, NEVER_PATCHED
from disco_core.model.isolation.culprits import line_of
from disco_core.model.isolation.guards import Guard, LibraryGuard, StateGuard
from disco_core.model.isolation.process import Origin, process


class Isolation:
    """`sources` has the model's code by file, for naming a line."""

    def __init__(self, tracker: Tracker, origin: Origin, sources: Mapping[str, bytes]) -> None:
        self.tracker, self.origin, self._sources = tracker, origin, sources
        self.own: StateGuard | None = None
        self._guards: list[Guard] = []
        self._found_for: object = None

    def guards(self) -> list[Guard]:
        """One for each part of the process that the model can reach by now."""
        found_for = len(sys.modules), len(self.tracker.imported)
        if found_for != self._found_for:
            self._found_for = found_for
            process.guard.reach |= self.tracker.imported
            self._guards = [process.guard, *self._module_guards()]
        return self._guards

    def line_of(self, name: str) -> str | None:
        """Where the model seems to change a variable, or to draw from a generator."""
        return line_of(name, {**self._sources, **self.tracker.sources})

    def _module_guards(self) -> Iterator[Guard]:
        if self.origin.is_ready_made:
            return
        packages = self.tracker.packages()
        libraries = {top for top in self.tracker.reach() | ALWAYS_REACHED if is_known(top)} - NEVER_PATCHED
        for top in sorted(libraries | packages.keys()):
            if top in packages and is_compiled(packages[top]):
                continue
            known = process.packages.get(top)
            if known is None or (top in packages and known.root is not sys.modules[top]):
                modules = partial(_modules_of, top)
                known = StateGuard(modules, {}) if top in packages else LibraryGuard(modules)
                known.root, process.packages[top] = sys.modules[top], known
            known.extend()
            yield known
        self.own = self.own or StateGuard(self._own_modules, dict(self.origin.objects))
        self.own.extend()
        yield self.own

    def _own_modules(self) -> list[ModuleType]:
        imported = self.tracker.modules()
        return [*self.origin.modules, *(imported[name] for name in sorted(imported))]


def _modules_of(top: str) -> list[ModuleType]:
    return loaded_modules([top]).get(top, [])
