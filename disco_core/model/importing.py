"""Imports a model's modules from their own files, and never from a stale copy.

Python keeps one module a name, and trusts a .pyc whose source has the same size and second. Neither
suits a process that loads many models, each with its `nodes.py`, or one model before and after an edit.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from disco_core.errors import InputError


class ModelImporter:
    """An import hook for one version of one model. `sources` holds its Python files by absolute path."""

    def __init__(self, folder: Path, sources: Mapping[str, bytes], modules: Sequence[str]) -> None:
        self._folder = folder
        self._sources = sources
        self._shelved: dict[str, ModuleType] = {}
        siblings = {Path(path).relative_to(folder).parts[0].removesuffix(".py") for path in sources}
        self._package = _package_name(folder, modules, siblings)
        self._roots = set()
        if self._package:
            self._roots = {self._package}
        named = siblings & {module.partition(".")[0] for module in modules}
        taken = named & sys.stdlib_module_names
        if taken:
            raise InputError(f'{folder}: Python has a module "{min(taken)}" of its own. Rename the file.')
        self.shadowed: set[str] = set()
        """The model's modules that `import` passes over for Python's own of the same name."""
        if named or not self._package:
            self.shadowed = siblings & sys.stdlib_module_names
            self._roots |= siblings - sys.stdlib_module_names - {"__init__", "__main__", "disco_core"}

    def activate(self) -> None:
        """Makes this model's modules the ones that `import` and pickle find under their names."""
        if self in sys.meta_path:
            return
        for other in _active():
            if other._roots & self._roots:
                other._shelve()
        self._evict()
        sys.modules.update(self._shelved)
        sys.meta_path.insert(0, self)
        importlib.invalidate_caches()

    @staticmethod
    @contextmanager
    def hidden() -> Iterator[None]:
        """Hides the loaded models, so that `import` sees only what is installed."""
        active = _active()
        for importer in active:
            importer._shelve()
        try:
            yield
        finally:
            for importer in active:
                importer.activate()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not self._owns(name):
            return None
        init = self._folder / "__init__.py"
        if name != self._package:
            spec = PathFinder.find_spec(name, path or [str(self._folder)])
        elif init.exists():
            spec = spec_from_file_location(name, init)
        else:
            spec = ModuleSpec(name, None)
        if spec and (name == self._package or spec.origin is None):
            # A namespace package would otherwise look its folders up again, on sys.path.
            spec.submodule_search_locations = list(spec.submodule_search_locations or [str(self._folder)])
        if spec and spec.origin and spec.origin in self._sources:
            spec.loader = _SnapshotLoader(name, spec.origin, self._sources[spec.origin])
        return spec

    def _owns(self, name: str) -> bool:
        return name.partition(".")[0] in self._roots or f"{name}.".startswith(f"{self._package}.")

    def _shelve(self) -> None:
        sys.meta_path.remove(self)
        self._shelved = self._evict()

    def _evict(self) -> dict[str, ModuleType]:
        prefixes = f"{self._package}", *self._roots  # A quick look first, since there are thousands.
        likely = [name for name in list(sys.modules) if name.startswith(prefixes)]
        return {name: sys.modules.pop(name) for name in likely if self._owns(name)}


class _SnapshotLoader(SourceFileLoader):
    """Runs the very bytes that the model's digest covers, even if the file has changed since."""

    def __init__(self, name: str, path: str, source: bytes) -> None:
        super().__init__(name, path)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)


def _active() -> list[ModelImporter]:
    return [finder for finder in sys.meta_path if isinstance(finder, ModelImporter)]


def _package_name(folder: Path, modules: Sequence[str], siblings: set[str]) -> str | None:
    """The name by which model.yml calls the folder itself: `chain`, given `chain.nodes` and a nodes.py.

    A copy under another name is still that package, so that it never runs the original's code.
    """
    dotted = [module.split(".") for module in modules]
    foreign = [parts for parts in dotted if parts[0] not in siblings]
    for parts in foreign:
        if folder.name in parts:
            return ".".join(parts[: parts.index(folder.name) + 1])
    if len(foreign) < len(modules):
        return None
    for parts in foreign:
        for index, part in enumerate(parts):
            if part in siblings:
                return ".".join(parts[:index])
    return None
