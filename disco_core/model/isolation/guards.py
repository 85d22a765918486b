"""Guards, each of which keeps one part of the process as it was before a replication.

Replications that run in threads share a guard: the first to begin saves the state, and the last puts it back.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from disco_core.kernel.streams import entropy
from disco_core.model.isolation.generators import (
    PROCESS_GENERATORS,
    position_of,
    reseed,
    thread_generators,
)
from disco_core.model.isolation.patches import Patches
from disco_core.model.isolation.settings import FILTERS, HARMLESS, SETTINGS, read_settings
from disco_core.model.isolation.snapshot import Snapshot

Key = tuple[object, ...]
"""The seed and the number of a replication."""


class Guard(ABC):
    """Between `begin` and `end` it knows what has changed, and which generators were drawn from."""

    def __init__(self) -> None:
        self.holders = 0
        self.is_shared = False
        """Whether replications have overlapped since it last saved the state."""
        self._key: Key = ()
        self._positions: dict[str, tuple[Any, Any]] = {}

    def begin(self, key: Key) -> None:
        self.holders += 1
        self.is_shared = self.holders > 1
        if not self.is_shared:
            self.start(key)

    def start(self, key: Key) -> None:
        """Saves the state, and seeds the generators in it."""
        self._key, self._positions = key, {}
        self._save()
        self._seed()

    def renew(self, key: Key) -> str | None:
        """As `end` and `begin` together, where nothing else can have run in between."""
        lost = self._restore()
        self._key = key
        for name, (generator, _) in self._positions.items():
            self._seed_one(name, generator)
        return lost

    def end(self) -> str | None:
        """Returns the name of something that could not be put back, if there is any."""
        self.holders -= 1
        if self.holders:
            return None
        return self._restore()

    @abstractmethod
    def before_import(self) -> Any:
        """What `after_import` needs."""

    @abstractmethod
    def after_import(self, before: Any) -> None:
        """Takes in the new modules, and what their import has changed: they will not be imported again."""

    def drawn(self) -> list[str]:
        """The names of the generators that have been drawn from."""
        positions = self._positions.items()
        return [name for name, (generator, start) in positions if position_of(generator) != start]

    @abstractmethod
    def changes(self) -> list[str]:
        """The names of what has changed."""

    @abstractmethod
    def _save(self) -> None: ...

    @abstractmethod
    def _restore(self) -> str | None: ...

    def _generators(self) -> Iterable[tuple[str, Any]]:
        return ()

    def _seed(self) -> None:
        for name, generator in self._generators():
            while name in self._positions and self._positions[name][0] is not generator:
                name += "'"  # Those in a set have no path of their own.
            if name not in self._positions:
                self._seed_one(name, generator)

    def _seed_one(self, name: str, generator: Any) -> None:
        reseed(generator, entropy("generator", *self._key, name))
        self._positions[name] = generator, position_of(generator)


class ProcessGuard(Guard):
    """The working folder, the environment, the libraries' settings and the global generators."""

    def __init__(self) -> None:
        super().__init__()
        self.has_caller = True
        """Whether other code runs here too, which wants its generators back and has its own filters."""
        self.reach: set[str] = set()
        """The libraries that any model here can get at."""
        self._settings: dict[str, Any] = {}
        self._states: list[tuple[Any, Any]] = []

    def before_import(self) -> Any:
        return read_settings(self.reach)

    def after_import(self, before: Any) -> None:
        for name, value in read_settings(self.reach).items():
            if before.get(name) == self._settings.get(name):
                self._settings[name] = value

    def changes(self) -> list[str]:
        now = read_settings(self.reach)
        changed = (name for name, value in self._settings.items() if now[name] != value)
        return [name for name in changed if name not in HARMLESS]

    def _save(self) -> None:
        self._settings = read_settings(self.reach)
        if self.has_caller:
            self._states = [(generator, generator.getstate()) for generator in PROCESS_GENERATORS.values()]

    def _generators(self) -> Iterable[tuple[str, Any]]:
        return PROCESS_GENERATORS.items()

    def end(self) -> str | None:
        while self.holders == 1 and self._states:
            generator, state = self._states.pop()
            generator.setstate(state)
        return super().end()

    def _restore(self) -> str | None:
        if self.has_caller:
            self._settings.pop(FILTERS, None)
        lost = None
        for name, value in self._settings.items():
            try:
                if SETTINGS[name].read() != value:
                    SETTINGS[name].write(value)
            except OSError:  # The working folder is gone.
                lost = name
        return lost


class ThreadGuard(Guard):
    """numba's generators, of which each thread has its own. A replication shares this guard with no other."""

    def __init__(self) -> None:
        super().__init__()
        self._found: dict[str, Any] = {}

    def before_import(self) -> None:
        pass

    def after_import(self, before: Any) -> None:
        self._save()
        self._seed()

    def changes(self) -> list[str]:
        return []

    def _save(self) -> None:
        self._found = self._found or thread_generators()

    def _generators(self) -> Iterable[tuple[str, Any]]:
        return self._found.items()

    def _restore(self) -> None:
        pass


class _ModulesGuard(Guard):
    _kept: Snapshot | Patches

    def __init__(self, modules: Callable[[], Iterable[ModuleType]]) -> None:
        super().__init__()
        self._modules = modules
        self.root: ModuleType | None = None
        """For a package, its top module. Another one means that it has been imported anew."""

    def before_import(self) -> Any:
        return self._kept.changed_containers()

    def after_import(self, before: Any) -> None:
        self._kept.accept(self._kept.changed_containers() - before)
        self.extend()
        self._seed()

    def extend(self) -> None:
        """Takes in the modules that have been imported since it last looked."""
        self._kept.extend(self._modules())

    def changes(self) -> list[str]:
        return [".".join(path) for path in self._kept.changes()]


class LibraryGuard(_ModulesGuard):
    """Undoes patches to a known library."""

    def __init__(self, modules: Callable[[], Iterable[ModuleType]]) -> None:
        super().__init__(modules)
        self._kept = Patches()

    def _save(self) -> None:
        self._kept.accept(self._kept.changed_containers())

    def _restore(self) -> None:
        self._kept.restore()


class StateGuard(_ModulesGuard):
    """Puts back all that some modules, and `others` by name, hold."""

    _kept: Snapshot

    def __init__(self, modules: Callable[[], Iterable[ModuleType]], others: dict[str, Any]) -> None:
        super().__init__(modules)
        self._others = others
        self._kept = Snapshot(modules(), others)
        self.has_restored = False
        """Whether a replication has ever changed anything."""

    @property
    def has_generators(self) -> bool:
        return bool(self._kept.generators)

    def _save(self) -> None:
        if self._kept.has_changed():  # Between replications, that was the caller's doing.
            self._kept = Snapshot(self._modules(), self._others)

    def _generators(self) -> Iterable[tuple[str, Any]]:
        return self._kept.generators

    def _restore(self) -> str | None:
        if not self._kept.has_changed():
            return None
        self.has_restored = True
        lost = self._kept.restore()
        if lost is None:
            return None
        return ".".join(lost)
