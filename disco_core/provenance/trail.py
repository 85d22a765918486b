"""Follows what a model's code imports and reads in this process.

A trail lasts as long as the loaded model, not one replication: what the first one read, the next may still
hold. Imports are found in the source, since a module that is loaded already leaves no trace. Files are seen
by an audit hook, which looks up the stack to tell whose code is asking.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import time
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from disco_core.provenance.imports import files_along, imported_by
from disco_core.provenance.installed import ENGINE, is_in_site, is_standard, packages_at, places_of
from disco_core.provenance.stamps import (
    ABSENT,
    MIXED,
    Dependencies,
    Present,
    code_stamp,
    file_stamp,
    folder_stamp,
    has_absolute_paths,
    is_vacant,
)
from disco_core.storage.cache import cache_folder

_ENGINE = f"{Path(__file__).parents[1]}/"
_TABLES = f"{_ENGINE}tables/"  # It reads on a model's behalf.
_VOLATILE = ("/proc/", "/sys/", "/dev/", _ENGINE)
_EVENTS = frozenset(
    ("open", "os.listdir", "os.scandir", "sqlite3.connect", "import", "disco.read", "disco.absent")
)

# An audit hook belongs to the whole process, so what it consults must too.
_trails: dict[str, weakref.WeakSet[Trail]] = {}
_imported_at: dict[str, int] = {}


class Trail:
    """`hashes` are those of the files in the model's digest, and `sources` its code, by absolute path."""

    def __init__(self, folder: Path | None, hashes: Mapping[str, str], sources: Mapping[str, bytes]) -> None:
        self._folder, self._hashes, self._own = folder, hashes, sources
        self._seen: Dependencies = {}
        self._written: set[str] = set()
        self._ignored: list[str] = []
        self._cwd, self._hooked_at = os.getcwd(), _install_hook()
        self.sources: dict[str, bytes] = {}
        """The code that the model can reach, its own and the user's other modules, by absolute path."""
        self.standard: set[str] = set()
        """The names of Python's own modules that this code imports."""
        self.edited: str | None = None
        """A file of the model's own that was read after it had changed."""
        self.is_spoiled = False
        """Whether a replication has left state in the model's modules."""
        self._displaced: set[str] = set()
        self.watch(sources)

    def watch(self, files: Iterable[str]) -> None:
        """What code from these files does counts as the model's."""
        for file in files:
            _trails.setdefault(file, weakref.WeakSet()).add(self)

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

    def dependencies(self, packages: bool = True) -> Dependencies:
        seen = {name: stamp for name, stamp in sorted(self._seen.copy().items())}
        if self._folder and has_absolute_paths(seen) and not self._folder.is_relative_to(cache_folder()):
            seen["model folder"] = str(self._folder)
        return seen if packages else {n: s for n, s in seen.items() if not n.startswith("package ")}

    def has_changed(self) -> bool:
        """Whether loading the model again could give other code or data. That cannot change a package."""
        if self.edited or self.is_spoiled:
            return True
        is_bare = all(name.startswith("package ") for name in list(self._seen))
        return not is_bare and Present().difference(self.dependencies(packages=False)) is not None

    def modules(self) -> dict[str, ModuleType]:
        """The loaded modules whose code is in `sources`, by name."""
        return {
            name: module
            for name, module in sys.modules.copy().items()
            if issubclass(type(module), ModuleType)
            and object.__getattribute__(module, "__dict__").get("__file__") in self.sources
            and name != "__main__"
        }

    def holds_old_code(self) -> bool:
        """Whether one of the user's modules was edited after this process had imported it."""
        if self._displaced:
            return True
        if self.sources.keys() <= self._own.keys():
            return False
        with suppress(OSError):
            files = {module.__file__ or "" for module in self.modules().values()} - self._own.keys()
            return any(os.stat(file).st_ctime_ns > _imported_at.get(file, self._hooked_at) for file in files)
        return True

    def evict(self) -> None:
        """Has the user's other modules imported afresh."""
        names = [name for name, module in self.modules().items() if module.__file__ not in self._own]
        for name in [*names, *(name for name in sys.modules if name.partition(".")[0] in self._displaced)]:
            module, (package, _, child) = sys.modules.pop(name, None), name.rpartition(".")
            if module and getattr(sys.modules.get(package), child, None) is module:
                delattr(sys.modules[package], child)
        self._displaced.clear()
        importlib.invalidate_caches()

    @contextmanager
    def ignoring(self, path: str | Path) -> Iterator[None]:
        """Leaves out a file or a folder that counts in another way, as a scenario does."""
        self._ignored.append(prefix := os.path.join(os.path.abspath(path), ""))
        try:
            yield
        finally:
            self._ignored.remove(prefix)

    def _follow(self, name: str, importer: str, visited: set[str]) -> None:
        parts = list(filter(None, name.split(".")))
        if dots := len(name) - len(name.lstrip(".")):
            places, root = [str(Path(importer).parents[min(dots, len(Path(importer).parents)) - 1])], None
        elif not parts or (top := parts.pop(0)) in (*ENGINE, "__main__"):
            return
        elif top in sys.stdlib_module_names:
            return self.standard.add(top)
        elif not (places := places_of(top)):
            return self._note(f"missing {top}", ABSENT)
        elif not self._is_own(places[0]) and self._note_packages(places[0]):
            return
        else:
            root = os.path.dirname(places[0])
            if not os.path.abspath(getattr(sys.modules.get(top), "__file__", None) or root).startswith(root):
                self._displaced.add(top)  # The search path has changed since it was imported.
        for file in [*filter(os.path.isfile, places), *files_along(places, parts)]:
            self._follow_file(file, root, visited)

    def _follow_file(self, file: str, root: str | None, visited: set[str]) -> None:
        if file in visited:
            return
        visited.add(file)
        if file not in self.sources:
            self.sources[file] = self._own.get(file, b"")
            if file not in self._own:
                self._note_module(file, root)
        for name in imported_by(self.sources[file]):
            self._follow(name, file, visited)

    def _note_module(self, file: str, root: str | None) -> None:
        stamp = file_stamp(file) or ABSENT
        if root and file.startswith(f"{root}/"):
            self._note(f"module {file[len(root) + 1 :]}", f"{stamp} {file}")
        else:
            self._note(f"file {file}", stamp)
        self.watch([file])
        if file.endswith(".py"):
            with suppress(OSError):
                self.sources[file] = Path(file).read_bytes()
                # Python would trust a .pyc after an edit that kept the size, within the same second.
                compiled = importlib.util.cache_from_source(file)
                if os.stat(compiled).st_mtime_ns <= os.stat(file).st_ctime_ns:
                    os.unlink(compiled)

    def _note_packages(self, path: str) -> bool:
        packages = packages_at(path)
        self._seen.update({f"package {name}": version for name, version in packages.items()})
        return bool(packages)

    def _note(self, name: str, stamp: str) -> None:
        if self._seen.setdefault(name, stamp) != stamp:
            self._seen[name] = MIXED

    def _is_own(self, path: str) -> bool:
        return path in self._hashes or any(file.startswith(f"{path}/") for file in self._own)

    def _saw_import(self, path: str) -> None:
        if path not in self.sources and (path in self._own or not self._note_packages(path)):
            self._follow_file(path, None, set(self.sources))

    def _saw(self, kind: str, given: str, path: str) -> None:
        name = f"{kind} {given if os.path.isabs(given) or os.getcwd() == self._cwd else path}"
        if kind == "written":  # What the model makes itself is no input, unless it had read it before.
            self._written.add(path)
        elif path in self._written or path in self.sources or f"{path}/".startswith(tuple(self._ignored)):
            pass
        elif (own := self._hashes.get(path) or self._hashes.get(os.path.realpath(path))) is not None:
            self.edited = self.edited or (path if file_stamp(path) != own else None)
        elif kind == "vacant":
            if is_vacant(path):
                self._note(name, ABSENT)
        elif kind == "folder":
            if not (self._is_own(path) or path == str(self._folder)):
                self._note(name, folder_stamp(path))
        elif not self._note_packages(path) and (stamp := file_stamp(path)):
            self._note(name, stamp)


@cache
def _install_hook() -> int:
    """Returns when that was."""
    sys.addaudithook(_hear)
    _audit_arrow()
    return time.time_ns()


@cache
def audit_absence() -> None:
    """Has a path that a model looks for in vain count too.

    This changes Python's own, so it is for workers.
    """

    def audited(test: Any) -> Any:
        @wraps(test)
        def tested(path: Any, *arguments: Any, **options: Any) -> Any:
            if not (found := test(path, *arguments, **options)):
                sys.audit("disco.absent", path)
            return found

        return tested

    for owner, names in ((os.path, ("exists", "isfile", "isdir")), (Path, ("exists", "is_file", "is_dir"))):
        for name in names:
            setattr(owner, name, audited(getattr(owner, name)))


def _audit_arrow() -> None:
    """Arrow opens files in C++, where no hook hears it. Each path passes through this function first."""
    import pyarrow.util

    if original := getattr(pyarrow.util, "_stringify_path", None):

        def audited(path: Any) -> Any:
            sys.audit("disco.read", text := original(path))
            return text

        for name, module in sys.modules.copy().items():
            if name.startswith("pyarrow") and vars(module).get("_stringify_path") is original:
                vars(module)["_stringify_path"] = audited


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS:
        with suppress(OSError, ValueError, TypeError):  # The call itself will say what is wrong with a path.
            _trace(event, arguments, sys._getframe(1))


def _trace(event: str, arguments: tuple[Any, ...], frame: FrameType) -> None:
    given = os.fsdecode(arguments[1] if event == "import" else "." if arguments[0] is None else arguments[0])
    is_import = event == "import" or frame.f_code.co_filename.startswith("<frozen importlib")
    if is_import and given.endswith(".pyc"):
        given = importlib.util.source_from_cache(given)
    if is_import:
        _imported_at[given] = time.time_ns()
    trails, through = _callers(frame.f_back if event.startswith("disco.") else frame, event == "disco.absent")
    if not trails or (path := os.path.abspath(given)).startswith(_VOLATILE) or is_standard(path):
        return
    kind = "folder" if event in ("os.listdir", "os.scandir") else "file"
    if event == "open" and arguments[2] & (os.O_TRUNC | os.O_EXCL | os.O_WRONLY):
        kind = "written"
    elif event == "disco.absent":
        kind = "vacant"
    if is_import:
        for trail in trails if kind == "file" else ():
            trail._saw_import(path)
        return
    # What a library reads as it is imported is its own affair, and so are caches and the search for them.
    is_cache = "/__pycache__/" in path or path.startswith(str(cache_folder()))
    # numba, for one, searches the entry points of every installed package.
    is_searched = kind == "folder" or given in sys.path or path.endswith("-info/entry_points.txt")
    if is_cache or through == "import" or (through == "search" and is_searched):
        return
    is_data_set = event == "disco.read" and os.path.isdir(path)
    for trail in trails:
        for each_kind, each in _entries(given) if is_data_set else [(kind, given)]:
            trail._saw(each_kind, each, os.path.abspath(each))


def _callers(frame: FrameType | None, directly: bool) -> tuple[list[Trail], str | None]:
    """The trails of the nearest model on the stack, unless the engine is nearer; and what lies between."""
    through = None
    while frame:
        file = (code := frame.f_code).co_filename
        if file in _trails:
            return list(_trails[file]), through
        # Libraries look for all sorts of paths, so only the model's own looking counts.
        if (file.startswith(_ENGINE) and not file.startswith(_TABLES)) or (
            directly and "pathlib" not in file
        ):
            break
        if code.co_name == "<module>" and is_in_site(file):
            through = "import"
        elif "importlib" in file:
            through = through or "search"
        frame = frame.f_back
    return [], None


def _entries(folder: str) -> Iterator[tuple[str, str]]:
    for parent, _, names in os.walk(folder):
        yield "folder", parent
        yield from (("file", os.path.join(parent, name)) for name in names)
