"""A result's dependencies as it stores them, and whether they still hold.

Each is a name, `<kind> <what>`, with a stamp that changes when the thing does.

| Kind | What | Stamp |
| file, folder | Its path, as the model gave it | The hash of its content, or of its entries' names |
| module | A user's module, by its path from the search path | Its hash, a space, and its absolute path |
| package | An installed package | Its version |
| vacant | A path that the model looked for in vain | `absent` |
| missing | A module that the model may try to import | `absent` |
| code | `__main__:<name>` | The hash of its code and of all that this uses |
| model | `folder` | Its path, if the model may have found a file from there |
| unseen | What the model did that cannot be followed, as a clause | `unseen` |
"""

from __future__ import annotations

import hashlib
import os
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from disco_core.provenance.installed import places_of, version_of

Dependencies = dict[str, str]

ABSENT = "absent"
MIXED = "mixed"
"""It changed while it was in use, so nothing equals it."""

_SETTLED_NS = (
    2 * 10**9
)  # Within a file system's coarsest tick, an edit may leave a file's times as they were.
_hashes: dict[str, tuple[object, str]] = {}


def file_stamp(path: str) -> str | None:
    """None for what has no lasting content, such as a device, a pipe or a folder."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return None
        mark = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if (known := _hashes.get(path)) and known[0] == mark:
            return known[1]
        is_settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
        with open(path, "rb") as file:
            stamp = hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ABSENT
    if is_settled:
        _hashes[path] = mark, stamp
    return stamp


def folder_stamp(path: str) -> str:
    try:
        names = sorted(name for name in os.listdir(path) if name[0] != "." and name != "__pycache__")
    except (OSError, ValueError):
        return ABSENT
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()


def is_vacant(path: str) -> bool:
    """Whether there is nothing to read. An empty file is a signal to a model that waits, and no input."""
    with suppress(OSError, ValueError):
        return not (os.listdir(path) if os.path.isdir(path) else os.path.getsize(path))
    return True


def code_stamp(reference: str) -> str:
    from disco_core.provenance.identity import identify

    module, _, name = reference.partition(":")
    found = getattr(sys.modules.get(module), name, None)
    return ABSENT if found is None else identify(found) or secrets.token_hex(16)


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


def has_absolute_paths(dependencies: Dependencies) -> bool:
    return any(name.startswith(("file /", "folder /", "vacant /")) for name in dependencies)


def paths_of(dependencies: Dependencies) -> list[str]:
    """The files, folders and modules among them."""
    paths = []
    for name, stamp in dependencies.items():
        kind, _, what = name.partition(" ")
        if kind in ("file", "folder", "module", "vacant"):
            paths.append(stamp.partition(" ")[2] or what)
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
        if (key := tuple(dependencies.items())) not in self._verdicts:
            is_placed = has_absolute_paths(dependencies)
            changes = (self._change(name, stamp, is_placed) for name, stamp in key)
            self._verdicts[key] = next(filter(None, changes), None)
        return self._verdicts[key]

    @cached_property
    def _folders(self) -> tuple[Path | None, Path | None]:
        return self._locate()

    def _change(self, name: str, then: str, is_placed: bool) -> str | None:
        kind, _, what = name.partition(" ")
        match kind:
            case "package":
                now = version_of(what, [*map(str, filter(None, self._folders[1:])), *sys.path])
                return None if now == then else f"the package {what} was {then} and is {now or 'gone'}"
            case "unseen":
                return None
            case "missing":
                return f"the module {what} can now be imported" if places_of(what) else None
            case "vacant":
                return None if is_vacant(what) else f"{_shown(what)} now exists"
            case "model":
                folder = self._folders[0]
                return None if folder is None or str(folder) == then else f"the model has moved from {then}"
            case "module":
                content, _, old_path = then.partition(" ")
                places = places_of(what.partition("/")[0].partition(".")[0])
                paths = (os.path.join(os.path.dirname(place), what) for place in places)
                what = next(filter(os.path.exists, paths), old_path or what)
                # A copy elsewhere may find other files beside itself.
                is_same = file_stamp(what) == content and not (is_placed and what != old_path)
            case _:
                stamp = {"file": file_stamp, "folder": folder_stamp, "code": code_stamp}.get(kind)
                is_same = stamp is not None and stamp(what) == then
        return None if is_same else f"{_shown(what)} has changed"


def _content(name: str, stamp: str) -> str:
    return stamp.partition(" ")[0] if name.startswith("module ") else stamp


def _shown(path: str) -> str:
    with suppress(ValueError, OSError):
        return str(Path(path).relative_to(Path.cwd()))
    return path
