"""What the caller has changed in the modules that a worker imports for itself."""

from __future__ import annotations

import importlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from disco_core.errors import InputError
from disco_core.model.dependencies.caches import calls_kept_by, fill
from disco_core.model.dependencies.identity import identify
from disco_core.model.dependencies.libraries import ENGINE, HOSTS, is_known, top_of
from disco_core.model.dependencies.reach import home_of, loaded_modules, names_of
from disco_core.model.dependencies.variables import worker_environment
from disco_core.model.isolation.loggers import loggers_that_matter, read_loggers, write_loggers
from disco_core.model.isolation.patches import foreign_names
from disco_core.model.isolation.settings import SETTINGS, Setting, changed_settings
from disco_core.model.isolation.variables import KEPT_CALLS, Path, hash_of, variables_of

ALWAYS_REACHED = frozenset({"builtins", "math", "random", "time", "numpy"})
NEVER_PATCHED = ENGINE | HOSTS | {"sys"}
"""Hosts replace the streams in `sys` as they go."""

_MAIN = """import json, sys
sys.path[:] = json.loads(sys.argv[1])
from disco_core.model.isolation.variables import _main
if sys.argv[4]:
    from disco_core.model.loading import load_model
    load_model(sys.argv[4])
_main()"""
_ABSENT = object()
_LOGGERS = "the caller's loggers"
_CARRIED_SETTINGS = SETTINGS | {_LOGGERS: Setting("logging", read_loggers, write_loggers)}


class Uncopyable(InputError):
    """The model uses something that cannot go to another process, such as an open file."""


class Changes(NamedTuple):
    """What turns newly imported modules into the caller's."""

    variables: list[tuple[Path, Any]]
    removed: list[Path]
    settings: dict[str, Any]

    @property
    def decisive(self) -> Changes:
        """Those that a figure can depend on."""
        settings = {name: value for name, value in self.settings.items() if name != "the recursion limit"}
        return self._replace(settings=settings)

    def apply(self, undo: ExitStack) -> None:
        """Makes the changes in this process. Closing `undo` takes them back."""
        for name, value in self.settings.items():
            setting = _CARRIED_SETTINGS[name]
            importlib.import_module(setting.library)
            undo.callback(setting.write, setting.read())
            setting.write(value)
        for path, value in [*self.variables, *((path, _ABSENT) for path in self.removed)]:
            holder = variable_at(path[:-1])
            undo.callback(_assign, holder, path[-1], _attribute(holder, path[-1]))
            _assign(holder, path[-1], value)


NO_CHANGES = Changes([], [], {})


def changes_to(reach: set[str], modules: Iterable[ModuleType], words: set[str]) -> Changes:
    """`reach` has the packages that the model can get at, and `modules` those that are compared in full.

    `words` are the names in its code. Raises Uncopyable for a public change that cannot be copied.
    """
    libraries = {top for top in reach | ALWAYS_REACHED if is_known(top)} - NEVER_PATCHED
    variables = [pair for each in loaded_modules(libraries).values() for pair in foreign_names(each)]
    changed, removed = _differences(list(modules))
    variables += changed
    settings = {
        name: value
        for name, value in changed_settings(reach).items()
        if top_of(SETTINGS[name].library) in reach | {"sys", "numpy"}
    }
    if "logging" in reach:
        settings |= _logging_for(words)
    return Changes(list(filter(_is_carried, variables)), removed, settings)


def with_derived(changes: Changes, modules: Iterable[ModuleType], model: str) -> Changes:
    """Adds what a model's own `modules` made of the changes as the caller imported them.

    A worker imports them before it makes any. `model` is their location.
    """
    derived, _ = _differences(list(modules), model)
    variables = [pair for pair in derived if KEPT_CALLS not in pair[0] and _is_carried(pair)]
    return changes._replace(variables=changes.variables + variables)


def variable_at(path: Path) -> Any:
    """Imports its module."""
    value = importlib.import_module(path[0])
    for name in path[1:]:
        value = _attribute(value, name)
    return value


def shared_variables(modules: Iterable[ModuleType]) -> dict[int, Path]:
    """By id, the path of each of their top variables that can be changed in place."""
    paths: dict[int, Path] = {}
    for module in modules:
        names = names_of(module)
        for name, value in list(names.items()):
            kind = type(value)
            is_object = not is_known(home_of(kind)) and not issubclass(kind, type | tuple | str | int)
            if (kind in (dict, list, set) or is_object) and not name.startswith("__"):
                paths.setdefault(id(value), (names["__name__"], name))
    return paths


def _logging_for(words: set[str]) -> dict[str, Any]:
    loggers = loggers_that_matter(words)
    if not loggers:
        return {}
    for name, state in loggers.items():
        if identify(state) is None:
            raise Uncopyable(
                f'The logger "{name or "root"}" has a handler or a filter that no worker can be sent. '
                "Add it inside the model."
            )
    return {_LOGGERS: loggers}


def _differences(modules: list[ModuleType], model: str = "") -> tuple[list[tuple[Path, Any]], list[Path]]:
    if not modules:
        return [], []
    imported, pristine = _pristine(modules, model)
    modules = [module for module in modules if names_of(module)["__name__"] in imported]
    changed: dict[Path, Any] = {}
    present = set()
    for path, value in variables_of(modules):
        present.add(path)
        if pristine.get(path) != hash_of(value) and not _lies_within(path, changed):
            changed[path] = value
    removed = {path for path in pristine.keys() - present if path[:-1] in present or len(path) == 2}
    return list(changed.items()), sorted(path for path in removed if not _lies_within(path, changed))


def _lies_within(path: Path, others: dict[Path, Any]) -> bool:
    return any(path[:length] in others for length in range(2, len(path)))


def _is_carried(variable: tuple[Path, Any]) -> bool:
    """A package's private lock or connection is one that it makes again when it needs it."""
    path, value = variable
    if identify(value) is not None:
        return True
    if any(name.startswith("_") for name in path[1:]):
        return False
    raise Uncopyable(
        f"{'.'.join(path)} is set to something that no worker can be sent. Set it inside the model."
    )


def _pristine(modules: list[ModuleType], model: str) -> tuple[set[str], dict[Path, str]]:
    """The modules that a new process could import, after loading any `model`, and their variables' hashes."""
    environment = tuple(sorted(worker_environment().items()))
    return _ask_new_process(tuple(modules), model, environment)


@lru_cache(16)
def _ask_new_process(
    modules: tuple[ModuleType, ...], model: str, environment: tuple[tuple[str, str], ...]
) -> tuple[set[str], dict[Path, str]]:
    """Kept by module, so that installing a package again does not pass for a change by the caller."""
    names = [names_of(module)["__name__"] for module in modules]
    with tempfile.TemporaryFile("w+") as answer:
        arguments = json.dumps(list(map(str, sys.path))), json.dumps(names), str(answer.fileno())
        done = subprocess.run(
            [sys.executable, "-P", "-c", _MAIN, *arguments, model],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=dict(environment),
            pass_fds=[answer.fileno()],
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace")
            raise InputError(f"A new process cannot import {top_of(names[0])}, as a worker must.\n{cause}")
        answer.seek(0)
        imported, hashes = json.load(answer)
    return set(imported), {tuple(path): digest for path, digest in hashes}


def _attribute(holder: Any, name: str) -> Any:
    if name == KEPT_CALLS:
        return calls_kept_by(holder)
    if isinstance(holder, FunctionType) and name.isdecimal():
        with suppress(ValueError):
            return (holder.__closure__ or ())[int(name)].cell_contents
        return _ABSENT
    if name in ("__defaults__", "__kwdefaults__", "__func__"):
        return getattr(holder, name)
    return vars(holder).get(name, _ABSENT)


def _assign(holder: Any, name: str, value: Any) -> None:
    """Past any guard of a frozen dataclass or of a metaclass."""
    base: Any = type if isinstance(holder, type) else object
    if name == KEPT_CALLS:
        fill(holder, value)
    elif isinstance(holder, FunctionType) and name.isdecimal():
        (holder.__closure__ or ())[int(name)].cell_contents = value
    elif value is not _ABSENT:
        base.__setattr__(holder, name, value)
    elif name in vars(holder):
        base.__delattr__(holder, name)
