"""Makes live code again from what `capture` has stored."""

from __future__ import annotations

import io
import pickle
import pkgutil
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from disco_core.model.dependencies import capture, copying
from disco_core.model.dependencies.caches import Call, fill
from disco_core.model.dependencies.large_arrays import array_in
from disco_core.storage.passwords import reveal


class Loaded(NamedTuple):
    """`made` are the classes and functions that came by value, and `modules` hold their globals."""

    value: Any
    made: list[Any]
    modules: list[ModuleType]


def load(data: bytes, memory_of: Callable[[str], Any]) -> Loaded:
    """A new copy of what was captured. `memory_of` gives a large array's bytes, anew, for its digest."""
    loader = _Loader(data, memory_of)
    value = loader.load()
    for cached, calls in loader.caches:  # Only now is each argument whole, so that it can be hashed.
        fill(cached, calls)
    return Loaded(value, loader.made, list(loader.modules.values()))


class _Loader(pickle.Unpickler):
    def __init__(self, data: bytes, memory_of: Callable[[str], Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._memory_of = memory_of
        self.made: list[Any] = []
        self.modules: dict[int, ModuleType] = {}
        self.caches: list[tuple[Any, list[Call]]] = []
        self._sets: dict[int, Any] = {}

    def persistent_load(self, described: Any) -> Any:
        if isinstance(described, bytes):
            return reveal(described.decode(errors="surrogatepass"))
        if isinstance(described, str):
            return pkgutil.resolve_name(described)
        number, is_mutable, items = described
        return self._sets.setdefault(number, set(items) if is_mutable else frozenset(items))

    def find_class(self, module: str, name: str) -> Any:
        # Stored code names that module as it was called then.
        if module.startswith("disco_core.") and module.endswith(".capture"):
            return getattr(self, name, None) or getattr(capture, name, None) or getattr(copying, name)
        return super().find_class(module, name)

    def _make(self, make: Callable[..., Any], *arguments: Any) -> Any:
        self.made.append(make(*arguments))
        return self.made[-1]

    def _keep_calls(self, cached: Any, state: tuple[Callable[..., None], Any, list[Call]]) -> None:
        set_function, function, calls = state
        set_function(cached, function)
        self.caches.append((cached, calls))

    def _large_array(self, digest: str, *layout: Any) -> Any:
        return array_in(self._memory_of(digest), *layout)

    def _new_namespace(self, place: dict[str, Any]) -> dict[str, Any]:
        module = ModuleType("__main__")
        vars(module).update(place)
        self.modules[id(vars(module))] = module
        return vars(module)

    def _module_of(self, namespace: dict[str, Any]) -> ModuleType:
        return self.modules[id(namespace)]
