"""In a worker, makes `import simpy` give the kernel, or else SimPy itself with probes."""

from __future__ import annotations

import hashlib
import importlib.machinery
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from disco_core.simpy import plain
from disco_core.simpy.modules import TESTED_VERSION, lay_out
from disco_core.simpy.plain import Unsupported, unsupported_uses
from disco_core.simpy.probing import add_probes

_TESTED_SOURCES = "6fb672a8ee8f139910c13fbfcd66d16f"
_BOOKKEEPING = {"__slotnames__", "__warningregistry__", "__annotations__"}
"""What Python itself adds to a class or a module."""


class Substitution(MetaPathFinder, Loader):
    """There is one, `substitution`. It decides once, when SimPy is first imported."""

    def __init__(self) -> None:
        self.wants_kernel = True
        self.has_kernel = False
        """Whether `simpy` is the kernel by now."""
        self._loader: Any = None
        self._namespaces: list[tuple[Mapping[str, Any], dict[str, Any]]] = []

    def ask_for(self, wants_kernel: bool) -> None:
        """Takes effect unless SimPy has been imported."""
        self.wants_kernel = wants_kernel
        if self in sys.meta_path:
            return
        sys.meta_path.insert(0, self)
        if "simpy" in sys.modules:
            add_probes(sys.modules["simpy"])

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        """The spec names SimPy's own files, so a result depends on the same package on either kernel."""
        if name != "simpy":
            return None
        specs = (finder.find_spec(name, path) for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, specs), None)
        if spec is None or not _looks_like_simpy(spec):
            return spec
        self._loader = spec.loader
        spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Raises Unsupported for a SimPy that the kernel has not been tested against."""
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        if not self.wants_kernel:
            self._loader.exec_module(module)
            add_probes(module)
            return
        _require_tested(Path(module.__path__[0]))
        modules = lay_out(module)
        sys.modules.update(modules)
        self.has_kernel = True
        inner = [each for each in modules.values() if each is not module]
        classes = [each for each in vars(plain).values() if isinstance(each, type)]
        classes = [each for each in classes if each.__module__ == plain.__name__]
        self._namespaces = [(vars(each), dict(vars(each))) for each in (*inner, *classes)]

    def objection(self) -> str | None:
        """What has been done that could have gone otherwise on SimPy itself, as a clause."""
        if not self.wants_kernel or self._loader is None:
            return None
        if unsupported_uses:
            return unsupported_uses[0]
        for names, first in self._namespaces:
            if names != first and _differ(names, first):
                unsupported_uses.append(PATCHED)  # The patch may be undone before the next look.
                return PATCHED
        return None

    def require_no_objection(self) -> None:
        """Raises Unsupported, so that no result comes of this replication."""
        objection = self.objection()
        if objection:
            raise Unsupported(objection)


substitution = Substitution()
PATCHED = "it patches SimPy"


def _looks_like_simpy(spec: importlib.machinery.ModuleSpec) -> bool:
    folders = spec.submodule_search_locations or ()
    return any(Path(folder, "resources", "base.py").exists() for folder in folders)


def _require_tested(folder: Path) -> None:
    """By the files too, since a copy that someone has edited keeps its version."""
    import importlib.metadata

    versions = [each.version for each in importlib.metadata.distributions(name="simpy")]
    if versions and versions[0] != TESTED_VERSION:
        objection = f"SimPy is at {versions[0]}, and disco's kernel is tested against {TESTED_VERSION}"
    elif sources_digest(folder) != _TESTED_SOURCES:
        objection = f"the SimPy in {folder} is not {TESTED_VERSION} as it was released"
    else:
        return
    unsupported_uses.append(objection)
    raise Unsupported(objection)


def sources_digest(folder: Path) -> str:
    """A hash of the Python files in a package."""
    digest = hashlib.sha256()
    for file in sorted(folder.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:32]


def _differ(names: Mapping[str, Any], first: dict[str, Any]) -> bool:
    absent = object()
    keys = (names.keys() | first.keys()) - _BOOKKEEPING
    return any(names.get(key, absent) is not first.get(key, absent) for key in keys)
