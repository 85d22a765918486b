"""A result's dependencies as it stores them, and whether they still hold.

Each is a name, `<kind> <what>`, with a stamp that changes when the thing does.

| Kind | What | Stamp |
| file, folder | Its path, as the model gave it | The hash of its content, or of its entries' names |
| database | The path of an SQLite file | The hash of it and of its write-ahead log |
| exists | A path that the model looked for | `file`, `empty`, `folder` or `absent` |
| status | A path whose size or time it asked for | Those |
| access | A path that it asked whether it may use | Which of reading, writing and running are allowed |
| link | A symbolic link that it resolved | Where that points |
| module | A user's module, by its path from the search path | Its hash, a space, and its absolute path |
| package | An installed package | Its version |
| installed | The top module of a package that is no known library | The hash of its files |
| missing | A module that the model may try to import | `absent` |
| variable | Its name | A hash of its value |
| environment | | A hash of all variables |
| code | `__main__:<name>` | The hash of its code and of all that this uses |
| model | `folder` | Its path, if the model may have found a file from there |
| own | A file of the model's folder that it read, which the digest covers | `read` |
| unseen | What the model did that cannot be followed, as a clause | `unseen` |
"""

from __future__ import annotations

import hashlib
import os
import secrets
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from disco_core.model.dependencies.installed import content_stamp, places_of, version_of
from disco_core.model.dependencies.variables import environment_stamp, variable_stamp
from disco_core.storage.hashes import ABSENT, file_stamp

Dependencies = dict[str, str]

EMPTY = "empty"
MIXED = "mixed"
"""It changed while it was in use, so nothing equals it."""

_read_link = os.readlink  # As it is before `auditing` wraps it.
_may_access = os.access
_OF_PATHS = ("file", "folder", "database", "exists", "status")


def listed_names(folder: str) -> list[str]:
    """The sorted names in a folder that count. Raises as `os.listdir` does."""
    return sorted(name for name in os.listdir(folder) if name[0] != "." and name != "__pycache__")


def folder_stamp(path: str) -> str:
    try:
        names = listed_names(path)
    except (OSError, ValueError):
        return ABSENT
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()


def database_stamp(path: str) -> str | None:
    """What was last written may still be in the log. A reader makes an empty one, which does not count."""
    stamp, log = file_stamp(path), f"{path}-wal"
    if stamp and os.path.isfile(log) and os.path.getsize(log):
        return f"{stamp}+{file_stamp(log)}"
    return stamp


def existence_stamp(path: str) -> str:
    if os.path.isdir(path):
        return "folder"
    with suppress(OSError, ValueError):
        if os.path.getsize(path):
            return "file"
        return EMPTY
    return ABSENT


def status_stamp(path: str) -> str:
    with suppress(OSError, ValueError):
        status = os.stat(path)
        return f"{status.st_size} bytes at {status.st_mtime_ns}"
    return ABSENT


def access_stamp(path: str) -> str:
    rights = {"r": os.R_OK, "w": os.W_OK, "x": os.X_OK}
    return "".join(letter for letter, mode in rights.items() if _may_access(path, mode)) or ABSENT


def link_stamp(path: str) -> str:
    with suppress(OSError, ValueError):
        return _read_link(path)
    return ABSENT


def code_stamp(reference: str) -> str:
    from disco_core.model.dependencies.identity import identify
    from disco_core.model.dependencies.selection import Selection

    module, _, name = reference.partition(":")
    found = getattr(sys.modules.get(module), name, None)
    if found is None:
        return ABSENT
    return identify(found, Selection(deep=True, is_learnt=True)) or secrets.token_hex(16)


STAMPS: dict[str, Callable[[str], str | None]] = {
    "file": file_stamp,
    "folder": folder_stamp,
    "database": database_stamp,
    "exists": existence_stamp,
    "status": status_stamp,
    "access": access_stamp,
    "link": link_stamp,
    "variable": lambda name: variable_stamp(name) or ABSENT,
    "environment": lambda _: environment_stamp(),
    "code": code_stamp,
}
"""By kind, what gives the stamp of a thing as it is now."""


def merged(parts: Iterable[Dependencies]) -> Dependencies:
    """What several workers or attempts saw between them."""
    whole: Dependencies = {}
    for part in parts:
        for name, stamp in part.items():
            if _content(name, whole.setdefault(name, stamp)) != _content(name, stamp):
                whole[name] = MIXED
    return whole


def unseen_use(dependencies: Dependencies) -> str | None:
    """Why nothing can prove that a result still holds, such as "the model started the program tail".

    None if all that it used is known. Such a result serves only the launch that made it.
    """
    for name in dependencies:
        kind, _, what = name.partition(" ")
        if kind == "unseen":
            return what
    return None


def without_signals(dependencies: Dependencies) -> Dependencies:
    """For a checkpoint. An empty file that has appeared may be what the model was waiting for."""
    return {
        name: stamp
        for name, stamp in dependencies.items()
        if not (name.startswith("exists ") and existence_stamp(name.partition(" ")[2]) == EMPTY)
    }


def has_absolute_paths(dependencies: Dependencies) -> bool:
    return any(name.startswith(f"{kind} /") for name in dependencies for kind in _OF_PATHS)


def paths_of(dependencies: Dependencies) -> list[str]:
    """The files, folders and modules among them."""
    paths = []
    for name, stamp in dependencies.items():
        kind, _, what = name.partition(" ")
        if kind == "module":
            paths.append(stamp.partition(" ")[2] or what)
        elif kind in _OF_PATHS:
            paths.append(what)
    return paths


class Present:
    """How things stand now. Each is looked at once, so make a new one for each run.

    `locate` gives the model's folder and that of its own packages, and is called only if they matter.
    """

    def __init__(self, locate: Callable[[], tuple[Path | None, Path | None]] = lambda: (None, None)) -> None:
        self._locate = locate
        self._verdicts: dict[tuple[tuple[str, str], ...], str | None] = {}

    def difference(self, dependencies: Dependencies) -> str | None:
        """The first thing that is no longer as it was, as a clause; None if all still hold."""
        key = tuple(dependencies.items())
        if key not in self._verdicts:
            is_placed = has_absolute_paths(dependencies)
            # Another version says more than other files do.
            ordered = sorted(key, key=lambda pair: pair[0].startswith("installed "))
            changes = (self._change(name, stamp, is_placed) for name, stamp in ordered)
            self._verdicts[key] = next(filter(None, changes), None)
        return self._verdicts[key]

    def disagreement(self, dependencies: Dependencies) -> str | None:
        """For a result that a remote worker has just made: an input that it saw otherwise than here."""
        for name, then in dependencies.items():
            kind, _, what = name.partition(" ")
            if kind in (*_OF_PATHS, "variable") and then != MIXED:
                now = STAMPS[kind](what)
                if kind != "status" and now not in (then, ABSENT, None):
                    return _called(kind, what)
        return None

    @cached_property
    def _folders(self) -> tuple[Path | None, Path | None]:
        return self._locate()

    def _change(self, name: str, then: str, is_placed: bool) -> str | None:
        kind, _, what = name.partition(" ")
        match kind:
            case "package":
                now = version_of(what, [*map(str, filter(None, self._folders[1:])), *sys.path])
                if now == then:
                    return None
                return f"the package {what} was {then} and is {now or 'gone'}"
            case "unseen" | "own":
                return None
            case "installed":
                places = [] if self._folders[1] else places_of(what)  # A model's own packages never change.
                is_same = not places or content_stamp(places[0], afresh=True) == then
                if is_same:
                    return None
                return f"the files of the package {what} have changed"
            case "missing":
                if not places_of(what):
                    return None
                return f"the module {what} can now be imported"
            case "model":
                folder = self._folders[0]
                if folder is None or str(folder) == then:
                    return None
                return f"the model has moved from {then}"
            case "module":
                content, _, old_path = then.partition(" ")
                places = places_of(what.partition("/")[0].partition(".")[0])
                paths = (os.path.join(os.path.dirname(place), what) for place in places)
                what = next(filter(os.path.exists, paths), old_path or what)
                # A copy elsewhere may find other files beside itself.
                is_same = file_stamp(what) == content and not (is_placed and what != old_path)
            case _:
                is_same = kind in STAMPS and STAMPS[kind](what) == then
        if is_same:
            return None
        return f"{_called(kind, what)} has changed"


def _content(name: str, stamp: str) -> str:
    if name.startswith("module "):
        return stamp.partition(" ")[0]
    return stamp


def _called(kind: str, what: str) -> str:
    if kind == "variable":
        return f"the variable {what}"
    if kind == "environment":
        return "a variable of the environment, all of which the model went through,"
    return _shown(what)


def _shown(path: str) -> str:
    with suppress(ValueError, OSError):
        return str(Path(path).relative_to(Path.cwd()))
    return path
