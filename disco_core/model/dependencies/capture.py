"""Code with no file, such as a notebook's, as bytes that another process can run.

cloudpickle does the work. Around it, a user's modules go by value too, so that what runs is what is in
memory; each load makes new classes; and the global generators stay the ones that a worker seeds.
"""

from __future__ import annotations

import functools
import io
import marshal
import operator
import os
import pickle
import random
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pyarrow as pa

from disco_core.model.dependencies import copying
from disco_core.model.dependencies.auditing import path_to_wrapper
from disco_core.model.dependencies.caches import CACHED, calls_kept_by
from disco_core.model.dependencies.frames import arrays_of, is_table, reduce_table
from disco_core.model.dependencies.installed import is_users
from disco_core.model.dependencies.large_arrays import Digests, LargeArrays
from disco_core.model.dependencies.libraries import is_known
from disco_core.model.dependencies.lookups import looked_up_by
from disco_core.model.dependencies.reach import home_of
from disco_core.model.dependencies.selection import Selection, with_inner
from disco_core.model.dependencies.views import (
    as_view,
    can_change,
    have_overlap,
    owner_of,
    view,
    writes_through,
)

_TRACKING_ID_AT = {"_make_skeleton_class": 4, "_make_skeleton_enum": 5}
_registry = threading.RLock()  # cloudpickle's list of modules that go by value belongs to the process.


held: dict[str, list[Any]] = {}
"""The objects that captures could not copy, for as long as this process runs their code."""


class Capturer(cloudpickle.Pickler):  # type: ignore[misc]
    """Use it within `capturing`. With `digests`, large arrays go in `large_arrays` and not in the pickle."""

    def __init__(self, selection: Selection, digests: Digests | None = None) -> None:
        self.selection = selection
        self.large_arrays: LargeArrays | None = None
        if digests is not None:
            self.large_arrays = LargeArrays(digests)
        self.buffer = io.BytesIO()
        super().__init__(self.buffer, protocol=4)
        self.codes: list[CodeType] = []
        self.functions: list[FunctionType] = []
        self.classes: list[type] = []
        self.referenced: set[str] = set()
        """The modules that a load imports."""
        self.registered: list[ModuleType] = []
        self.copied: dict[str, str] = {}
        """The modules of which something goes by value, each with its file."""
        self._left_out: list[tuple[str, str]] = []
        self._is_users = functools.cache(
            lambda name: name == "__main__" or (selection.deep and is_users(name))
        )
        self._namespaces: dict[int, _Namespace] = {}
        self._sets: dict[int, tuple[int, Any]] = {}
        self._arrays: dict[int, list[Any]] = defaultdict(list)
        """By the id of their owner."""
        self._columns: list[Any] = []
        """The arrays of the tables."""

    def shared_memory(self) -> dict[int, Any]:
        """By id, the owner of each memory that an array shows, and another array or a table does too."""
        overlapping = (each for each in self._arrays.values() if len(each) > 1 and have_overlap(each))
        owners = [owner_of(arrays[0]) for arrays in overlapping]
        for column in self._columns:
            owner = owner_of(column)
            if any(np.may_share_memory(column, array) for array in self._arrays.get(id(owner), ())):
                owners.append(owner)
        return {id(owner): owner for owner in owners}

    def is_complete(self) -> bool:
        """Whether the selection, which may have grown since, takes nothing that was left out."""
        return not any(self.selection.takes(module, name) for module, name in self._left_out)

    def shared_path(self, value: Any) -> tuple[str, ...] | None:
        """Where a worker finds its own counterpart of the object, if it has one."""
        if value is os.environ:
            return "os", "environ"
        return path_to_wrapper(value) or self.selection.shared.get(id(value))

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:
            stand_in = self.selection.stand_in_for(value)
            return stand_in and stand_in.encode(errors="surrogatepass")
        path = self.shared_path(value)
        if path:
            self.referenced.add(path[0])
            return ":".join(path)
        # A set's order depends on the order of its making, which here follows this process's hash seed.
        if type(value) in (set, frozenset) and value and all(type(item) is str for item in value):
            number, _ = self._sets.setdefault(id(value), (len(self._sets), value))
            return number, type(value) is set, sorted(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        for number, generator in enumerate(_global_generators()):
            if value is generator:
                return _global_generator, (number,)
        if isinstance(value, CodeType):  # cloudpickle would drop its file's name, which tracebacks need.
            self.codes += with_inner(value)
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, CACHED) and (self._goes_by_value(value) or not _has_a_name(value)):
            return _reduce_cached(value)
        if _is_written_through(value):
            return self._hold(value, 'a write to it reaches a file or another process; map it with mode "r"')
        if type(value) is np.ndarray:
            return self._view(value) or self._large(value)
        if is_table(value):
            self._columns += arrays_of(value)
            return reduce_table(value, self.selection.shared_memory)
        if isinstance(value, pa.Buffer):
            return self._large(value)
        if isinstance(value, type | FunctionType):
            self._goes_by_value(value)
            return self._definition(value, super().reducer_override(value))
        if self.selection.holder and not self._is_users(home_of(type(value))) and not _can_be_copied(value):
            return self._hold(value, "it cannot be copied")
        return copying.reduce_whole(value) or super().reducer_override(value)

    def _hold(self, value: Any, reason: str) -> Any:
        """Keeps what cannot be copied in this process. Raises PicklingError unless the code stays here."""
        holder = self.selection.holder
        if not holder:
            raise pickle.PicklingError(reason)
        held.setdefault(holder, []).append(value)
        return _held, (holder, len(held[holder]) - 1)

    def _view(self, array: Any) -> Any:
        """A view goes without the rest of its owner, unless another array shows the same memory."""
        if not can_change(array):
            return None
        owner = id(owner_of(array))
        self._arrays[owner].append(array)
        arguments = as_view(array)
        if arguments and owner in self.selection.shared_memory:
            return view, arguments
        return None

    def _large(self, value: Any) -> Any:
        arguments = self.large_arrays and self.large_arrays.take(value)
        if arguments:
            return _large_array, arguments
        return NotImplemented

    def _goes_by_value(self, value: Any) -> bool:
        name = getattr(value, "__module__", None)
        if not isinstance(name, str) or name not in sys.modules:
            return False
        if not self._is_users(name):
            self.referenced.add(name)
        elif name != "__main__" and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self.registered.append(sys.modules[name])
        return self._is_users(name)

    def _module(self, module: ModuleType) -> Any:
        if module.__name__ in sys.modules and not self._is_users(module.__name__):
            self.referenced.add(module.__name__)
            return NotImplemented
        if not getattr(module, "__file__", ".py").endswith(".py"):
            raise pickle.PicklingError(f"the compiled module {module.__name__} cannot be copied")
        names = {}
        for name, value in vars(module).items():
            if isinstance(value, ModuleType):
                self.selection.aliases[value.__name__].add(name)
            if name == "__path__":
                names[name] = list(value)
            elif name in ("__file__", "__getattr__"):
                names[name] = value
            elif name[:2] == "__":
                continue
            elif self.selection.takes(module.__name__, name):
                names[name] = value
            else:
                self._left_out.append((module.__name__, name))
        return _module_of, (self._namespace(vars(module)),), names, None, None, _fill_module

    def _definition(self, value: Any, reduced: Any) -> Any:
        if reduced is NotImplemented:
            return reduced
        make, arguments = reduced[0], list(reduced[1])
        if isinstance(value, FunctionType):
            self.functions.append(value)
            arguments[1] = self._namespace(value.__globals__)
            _add_looked_up(value, reduced[2][1]["__globals__"])
        elif make.__name__ in _TRACKING_ID_AT:  # With its id, a load here would rewrite the user's own class.
            arguments[_TRACKING_ID_AT[make.__name__]] = None
            self.classes.append(value)
            reduced = copying.with_members(value, reduced)
        else:
            return reduced
        return _make, (make, *arguments), *reduced[2:]

    def _namespace(self, names: dict[str, Any]) -> _Namespace:
        """A module and its functions must still share their globals."""
        if isinstance(names.get("__name__"), str) and not is_known(names["__name__"]):
            self.copied[names["__name__"]] = names.get("__file__") or ""
        place: dict[str, Any] = {name: names[name] for name in ("__name__", "__package__") if name in names}
        return self._namespaces.setdefault(id(names), _Namespace(place))


@contextmanager
def capturing(selection: Selection, digests: Digests | None = None) -> Iterator[Capturer]:
    capturer = Capturer(selection, digests)
    with _registry:
        try:
            yield capturer
        finally:
            for module in capturer.registered:
                cloudpickle.unregister_pickle_by_value(module)


def captured(value: Any, selection: Selection, digests: Digests | None = None) -> Capturer:
    """The capturer that holds the value. Raises as pickle does."""
    with capturing(selection, digests) as capturer:
        capturer.dump(value)
    shared = capturer.shared_memory()
    if shared.keys() <= selection.shared_memory.keys():
        return capturer
    selection.shared_memory |= shared
    with capturing(selection, digests) as capturer:
        capturer.dump(value)
    return capturer


class WithHeirs(NamedTuple):
    """Loads as `value`, after the subclasses that its code finds only by asking their bases."""

    heirs: list[type]
    value: Any

    def __reduce__(self) -> Any:
        return operator.getitem, ((self.heirs, self.value), 1)


class _Namespace(NamedTuple):
    place: dict[str, Any]

    def __reduce__(self) -> Any:
        return _new_namespace, (self.place,)


# These only lend their names to a pickle, for the loader's methods.
def _make() -> None: ...
def _large_array() -> None: ...
def _new_namespace() -> None: ...
def _module_of() -> None: ...


def _keep_calls() -> None: ...


def _reduce_cached(cached: Any) -> Any:
    reduced = copying.reduce_cached(cached)
    calls = calls_kept_by(cached)
    if not calls:
        return reduced
    make, arguments, function, *_, set_function = reduced
    return make, arguments, (set_function, function, calls), None, None, _keep_calls


def _is_written_through(value: Any) -> bool:
    if is_table(value):
        return any(map(writes_through, arrays_of(value)))
    return isinstance(value, np.ndarray) and writes_through(value)


def _has_a_name(value: Any) -> bool:
    """Whether pickle can find it in its module."""
    try:
        return operator.attrgetter(value.__qualname__)(sys.modules[value.__module__]) is value
    except (KeyError, AttributeError):
        return False


def _add_looked_up(function: FunctionType, variables: dict[str, Any]) -> None:
    for name, value in looked_up_by(function).items():
        if name not in variables and (isinstance(value, ModuleType) or _can_be_copied(value)):
            variables[name] = value


def _can_be_copied(value: Any) -> bool:
    """A method or a partial function is taken apart, and its parts are judged."""
    if callable(value) or isinstance(value, CellType | dict | list | tuple | set | SimpleNamespace):
        return True
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


def _held(holder: str, number: int) -> Any:
    if holder not in held:
        raise pickle.UnpicklingError("it could not be copied, so it runs only in its own session")
    return held[holder][number]


def _fill_module(module: ModuleType, names: dict[str, Any]) -> None:
    vars(module).update(names)


def _global_generators() -> tuple[Any, Any]:
    return random.seed.__self__, np.random.mtrand._rand  # type: ignore[attr-defined]


def _global_generator(number: int) -> Any:
    return _global_generators()[number]
