"""Names each resource after the variable or the attribute that holds it."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from enum import Enum
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from disco_core.simpy.native import kernel

MOST_ALIKE = 100
"""More resources than this with a like name share one key, such as `ports[*]`."""

_MOST_OBJECTS = 20_000
_MOST_STEPS = 3
OWN_PACKAGES = ("simpy.", "disco_core.")
_SIMPYS_FIELDS = frozenset({"put_queue", "get_queue", "users", "queue", "items"})
_LEAVES = (str, bytes, int, float, type(None), type, ModuleType, FunctionType, MethodType)
_CONTAINERS = (list, tuple, deque, dict)


class Step(NamedTuple):
    """A variable or an attribute, and the subscripts after it."""

    name: str
    subscripts: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name + "".join(f"[{each}]" for each in self.subscripts)

    @property
    def pattern(self) -> str:
        """What it has in common with its neighbours."""
        return self.name + "[*]" * len(self.subscripts)


Path = tuple[Step, ...]


def models_frames(frame: FrameType | None, caller: CodeType) -> Iterator[FrameType]:
    """From `frame` outwards to just inside `caller`, without those of SimPy and of disco."""
    while frame and frame.f_code is not caller:
        if not str(frame.f_globals.get("__name__")).startswith(OWN_PACKAGES):
            yield frame
        frame = frame.f_back


def names_of(resources: list[tuple[Any, str | None]], frames: Iterable[FrameType]) -> list[str]:
    """Each resource comes with the name that it was assigned to. The search starts at these frames."""
    counts = Counter(assigned for _, assigned in resources if assigned)
    sought = {id(each): assigned for each, assigned in resources if counts[assigned or ""] <= MOST_ALIKE}
    search = _Search(sought, {name for name, count in counts.items() if count == 1})
    search.run(frames)
    paths = []
    for resource, assigned in resources:
        paths.append(search.found.get(id(resource)) or (Step(assigned or plain_name(resource)),))
    return _told_apart(paths)


def plain_name(resource: object) -> str:
    """For one that nothing is seen to hold."""
    return type(resource).__name__


class _Search:
    """Breadth first. A place in a list goes before a variable, which is often that of a loop.

    A name that was assigned to one resource alone, one of `sure`, goes before both.
    """

    def __init__(self, sought: dict[int, str | None], sure: set[str]) -> None:
        self.found: dict[int, Path] = {}
        self._sought, self._sure = sought, sure
        self._seen: dict[int, object] = {}
        self._pending = deque[tuple[Path, Any]]()

    def run(self, frames: Iterable[FrameType]) -> None:
        frames = list(dict.fromkeys(frames))
        namespaces = [frame.f_locals for frame in frames]
        namespaces += {id(frame.f_globals): frame.f_globals for frame in frames}.values()
        for namespace in namespaces:
            if self._is_done():
                return
            # What an outer frame holds keeps that name, whatever the function that made it called it.
            self._sure -= {self._sought[each] for each in self.found}
            self._take_members((), namespace.items())
            while self._pending and not self._is_done():
                path, holder = self._pending.popleft()
                self._take_members(path, _attributes(holder))

    def _is_done(self) -> bool:
        return len(self.found) == len(self._sought) or len(self._seen) > _MOST_OBJECTS

    def _take_members(self, path: Path, members: Iterable[tuple[Any, Any]]) -> None:
        named = [(name, value) for name, value in members if str(name).isidentifier() and name[:2] != "__"]
        for name, value in sorted(named, key=lambda member: not isinstance(member[1], _CONTAINERS)):
            if name in self._sure and self._sought.get(id(value)) == name:
                self.found[id(value)] = (*path, Step(name))
            if name == "self" and not path and id(value) not in self._sought:
                self._take((), value)
            else:
                self._take((*path, Step(name)), value)

    def _take(self, path: Path, value: Any) -> None:
        if isinstance(value, _LEAVES) or id(value) in self._seen or len(self._seen) > _MOST_OBJECTS:
            return
        self._seen[id(value)] = value
        if id(value) in self._sought:
            self.found.setdefault(id(value), path)
        if not (path and isinstance(value, _CONTAINERS)):
            self._pending.append((path, value))
            return
        name, subscripts = path[-1]
        if len(subscripts) < _MOST_STEPS:
            for label, item in _items(value):
                self._take((*path[:-1], Step(name, (*subscripts, label))), item)


def _items(container: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(container, dict):
        for position, (key, item) in enumerate(dict.items(container)):
            if not isinstance(item, _LEAVES):
                yield _label(key, position), item
    elif container and not isinstance(container[-1], int | float | str):  # Such a list may be very long.
        for position, item in enumerate(container):
            yield str(position), item


def _label(key: Any, position: int) -> str:
    """The text of any other key may hold an address, which differs from run to run."""
    if isinstance(key, Enum):
        return key.name
    if isinstance(key, tuple):
        return ", ".join(_label(part, position) for part in key)
    if isinstance(key, str | int | float) or type(key).__module__ == "numpy":
        return str(key)
    return str(position)


def _attributes(holder: Any) -> Iterable[tuple[str, Any]]:
    """Of SimPy's objects only what the model has set, which is the same on either kernel."""
    kind = type(holder)
    own = {base.__name__ for base in kind.__mro__ if str(base.__module__).startswith(OWN_PACKAGES)}
    if not kind.__dictoffset__ or str(kind.__module__).startswith(("pandas", "numpy", "scipy", "logging")):
        return ()
    attributes = kernel.attributes_of(holder)
    if not own:
        return list(attributes.items())
    if own.isdisjoint(("Environment", "BaseResource")):
        return ()
    return [(name, value) for name, value in attributes.items() if _is_models(name, own)]


def _is_models(name: str, classes: set[str]) -> bool:
    return not name.startswith("_") and not ("BaseResource" in classes and name in _SIMPYS_FIELDS)


def _told_apart(paths: list[Path]) -> list[str]:
    """Each is as short as it can be. Those that cannot be told apart share a name."""
    crowds = Counter(path[-1].pattern for path in paths)
    names = [path[-1].pattern for path in paths]
    unsettled = [at for at, name in enumerate(names) if crowds[name] <= MOST_ALIKE]
    for length in range(1, _MOST_STEPS + 1):
        namesakes = defaultdict(list)
        for at in unsettled:
            names[at] = ".".join(map(str, paths[at][-length:]))
            namesakes[names[at]].append(at)
        unsettled = [at for group in namesakes.values() if len(group) > 1 for at in group]
    return names
