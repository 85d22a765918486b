"""Follows what a model's code imports and reads in this process.

Imports are found in the source, since a module that is loaded already leaves no trace. All else is heard by
the audit hook in `listening`.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from disco_core.model.dependencies.callers import imports_usage, watch_files
from disco_core.model.dependencies.imports import files_along, imported_by
from disco_core.model.dependencies.installed import (
    content_stamp,
    is_compiled,
    is_in_site,
    packages_at,
    places_of,
)
from disco_core.model.dependencies.libraries import ENGINE, READERS, is_known, top_of
from disco_core.model.dependencies.listening import imported_at, listen
from disco_core.model.dependencies.reach import names_of, reach_of
from disco_core.model.dependencies.stamps import Dependencies, Present, code_stamp, has_absolute_paths
from disco_core.model.dependencies.usage import Usage
from disco_core.storage.cache import cache_folder
from disco_core.storage.hashes import ABSENT, file_stamp

_ATTACHES = re.compile(rb"attach\s+(database\b|[\"'?:{])", re.IGNORECASE)
_OF_PACKAGES = ("package ", "installed ", "unseen ", "own ")


class Tracker(Usage):
    """`hashes` are those of the files in the model's digest, and `sources` its code, by absolute path."""

    def __init__(self, folder: Path | None, hashes: Mapping[str, str], sources: Mapping[str, bytes]) -> None:
        super().__init__()
        self._folder, self._hashes, self._own = folder, hashes, sources
        self._listening_since = listen()
        self.replications = 0
        """How many are under way."""
        self.sources: dict[str, bytes] = {}
        """The code that the model can reach, its own and the user's other modules, by absolute path."""
        self.captured = b""
        """The code that came by value, which holds its texts as they are."""
        self.imported: set[str] = set()
        """The top-level names of all that this code imports."""
        self.edited: str | None = None
        """A file of the model's own that was read after it had changed."""
        self.needs_reload = False
        """Whether a replication has left state in the model's modules that cannot be put back."""
        self.has_callers_modules = False
        """Whether it runs on the caller's modules as they are in memory, which must then stay."""
        self._displaced: set[str] = set()
        self._reach: set[str] = set()
        self._reach_key: object = None
        self._packages: dict[str, str] = {}
        watch_files(sources, self)

    @property
    def sets_variables(self) -> bool:
        """A function's file runs in the caller alone, but a folder's modules run in every worker."""
        return self._folder is not None or self.replications > 0

    def follow(self, references: Iterable[str]) -> None:
        """Notes all that these files, modules or `module:name`s can import.

        Do so before and after importing them.
        """
        self._seen = {name: stamp for name, stamp in self._seen.items() if not name.startswith("missing ")}
        visited: set[str] = set()
        for reference in references:
            if reference.startswith("__main__:"):
                self._seen.setdefault(f"code {reference}", code_stamp(reference))
            if os.path.isabs(reference):
                self._follow_file(reference, None, visited)
            else:
                self._follow(reference.partition(":")[0], "", visited)

    def reach(self) -> set[str]:
        """The top-level names of the loaded modules that the model can get at."""
        key = len(sys.modules), len(self.imported)
        if key != self._reach_key:
            self._reach = reach_of(self.imported) & sys.modules.keys()
            self._reach_key = key
            for top in self._reach - self._packages.keys():
                self._note_reached(top)
        return self._reach

    def packages(self) -> dict[str, str]:
        """Of those, the installed packages that are no known libraries, each with its folder or file."""
        return {top: self._packages[top] for top in sorted(self.reach()) if self._packages[top]}

    def dependencies(self, packages: bool = True) -> Dependencies:
        """What it has used so far. Without `packages`, only what loading the model again would follow."""
        seen: Dependencies = {}
        if packages:
            for top in self.packages().keys() & imports_usage.keys():
                seen |= imports_usage[top].dependencies()
        seen |= super().dependencies()
        if self._folder and has_absolute_paths(seen) and not self._folder.is_relative_to(cache_folder()):
            seen["model folder"] = str(self._folder)
        if packages:
            return seen
        return {name: stamp for name, stamp in seen.items() if not name.startswith(_OF_PACKAGES)}

    def has_changed(self) -> bool:
        """Whether loading the model again could give other code or data. That cannot change a package."""
        if self.edited or self.needs_reload:
            return True
        if all(name.startswith(_OF_PACKAGES) for name in list(self._seen)):
            return False
        return Present().difference(self.dependencies(packages=False)) is not None

    def modules(self) -> dict[str, ModuleType]:
        """The loaded modules whose code is in `sources`, by name."""
        return {
            name: module
            for name, module in sys.modules.copy().items()
            if issubclass(type(module), ModuleType)
            and names_of(module).get("__file__") in self.sources
            and name != "__main__"
        }

    def other_modules(self) -> dict[str, ModuleType]:
        """Those of them that lie outside the model's folder."""
        return {name: module for name, module in self.modules().items() if module.__file__ not in self._own}

    def holds_old_code(self) -> bool:
        """Whether one of the user's modules was edited after this process had imported it."""
        if self._displaced:
            return True
        if self.sources.keys() <= self._own.keys():
            return False
        with suppress(OSError):
            files = {module.__file__ or "" for module in self.other_modules().values()}
            since = self._listening_since
            return any(os.stat(file).st_ctime_ns > imported_at.get(file, since) for file in files)
        return True

    def evict(self) -> None:
        """Has the user's other modules imported afresh."""
        if self.has_callers_modules:
            return
        displaced = [name for name in list(sys.modules) if top_of(name) in self._displaced]
        forget_modules([*self.other_modules(), *displaced])
        self._displaced.clear()

    def saw_path(self, kind: str, given: str) -> None:
        path = os.path.abspath(given)
        own_hash = self._hashes.get(path) or self._hashes.get(os.path.realpath(path))
        if own_hash and kind in ("file", "database") and path not in self._written:
            self._note_own(path)
            if file_stamp(path) != own_hash:
                self.edited = self.edited or path
        elif own_hash and kind == "exists":
            return
        elif path not in self.sources and not self._note_packages(path):
            super().saw_path(kind, given)

    def saw_sqlite(self) -> None:
        if any(map(_ATTACHES.search, [*self.sources.values(), self.captured])):
            self.saw_unseen("the model may attach one SQLite database to another")

    def saw_import(self, module: str) -> None:
        if top_of(module) not in self.imported:
            self._follow(module, "", set(self.sources))

    def saw_module_file(self, path: str) -> None:
        if path not in self.sources and (path in self._own or not self._note_packages(path)):
            self._follow_file(path, None, set(self.sources))

    def _follow(self, name: str, importer: str, visited: set[str]) -> None:
        parts = list(filter(None, name.split(".")))
        dots = len(name) - len(name.lstrip("."))
        if dots:
            parents = Path(importer).parents
            self._follow_places([str(parents[min(dots, len(parents)) - 1])], parts, None, visited)
            return
        if not parts or parts[0] in ENGINE or parts[0] == "__main__":
            return
        top = parts[0]
        self.imported.add(top)
        if top in sys.stdlib_module_names:
            return
        places = places_of(top)
        if not places:
            if top not in sys.modules:
                self._note(f"missing {top}", ABSENT)
        elif self._is_own(places[0]) or not self._note_packages(places[0]):
            root = os.path.dirname(places[0])
            loaded_from = getattr(sys.modules.get(top), "__file__", None) or root
            if not os.path.abspath(loaded_from).startswith(root):
                self._displaced.add(top)  # The search path has changed since it was imported.
            self._follow_places(places, parts[1:], root, visited)

    def _follow_places(
        self, places: list[str], parts: list[str], root: str | None, visited: set[str]
    ) -> None:
        for file in [*filter(os.path.isfile, places), *files_along(places, parts)]:
            self._follow_file(file, root, visited)

    def _follow_file(self, file: str, root: str | None, visited: set[str]) -> None:
        if file in visited:
            return
        visited.add(file)
        if file not in self.sources:
            self.sources[file] = self._own.get(file, b"")
            if file in self._hashes:
                self._note_own(file)
            if file not in self._own:
                self._note_module(file, root)
        for name in imported_by(self.sources[file]):
            self._follow(name, file, visited)

    def _note_own(self, path: str) -> None:
        if self._folder:
            self._note(f"own {os.path.relpath(path, self._folder)}", "read")

    def _note_module(self, file: str, root: str | None) -> None:
        stamp = file_stamp(file) or ABSENT
        if root and file.startswith(f"{root}/"):
            self._note(f"module {file[len(root) + 1 :]}", f"{stamp} {file}")
        elif file not in self._hashes:
            self._note(f"file {file}", stamp)
        watch_files([file], self)
        if not file.endswith(".py"):
            self.has_native_code = True
            self.saw_unseen(f"the model uses the compiled module {os.path.basename(file)}")
            return
        with suppress(OSError):
            self.sources[file] = Path(file).read_bytes()
            # Python would trust a .pyc after an edit that kept the size, within the same second.
            compiled = importlib.util.cache_from_source(file)
            if os.stat(compiled).st_mtime_ns <= os.stat(file).st_ctime_ns:
                os.unlink(compiled)

    def _note_packages(self, path: str) -> bool:
        """Returns whether the path is of an installed package."""
        packages = packages_at(path)
        self._seen.update({f"package {name}": version for name, version in packages.items()})
        return bool(packages)

    def _note_reached(self, top: str) -> None:
        self._packages[top] = ""
        if top in ENGINE or top in sys.stdlib_module_names:
            return
        place = next(iter(places_of(top)), "")
        if not place or self._is_own(place) or not (self._note_packages(place) or is_in_site(place)):
            return
        if not is_known(top):
            self._packages[top] = place
            self._seen[f"installed {top}"] = content_stamp(place)
            self.has_native_code |= is_compiled(place)
        if top in READERS or (not is_known(top) and is_compiled(place)):
            self.saw_unseen(f"the model uses {top}, which can read data that disco does not see")

    def _is_own(self, path: str) -> bool:
        return path in self._hashes or any(file.startswith(f"{path}/") for file in self._own)


def forget_modules(names: Iterable[str]) -> None:
    """Has the next `import` of each run its file again."""
    for name in names:
        module = sys.modules.pop(name, None)
        package, _, child = name.rpartition(".")
        if module and getattr(sys.modules.get(package), child, None) is module:
            delattr(sys.modules[package], child)
    importlib.invalidate_caches()
